"""Post-processing: best-estimate rates are averaged over the groups."""
