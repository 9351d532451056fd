"""In-processing: an adversary keeps the group out of the fit."""
