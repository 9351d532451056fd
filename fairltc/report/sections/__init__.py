"""One module for each part of the page. Each turns `Evidence` into blocks."""
