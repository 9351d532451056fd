"""Files to columns of values: formats, dialects, encodings, dates and numbers."""
