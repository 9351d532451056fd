"""Pre-processing: covariates are moved by optimal transport before the fit."""
