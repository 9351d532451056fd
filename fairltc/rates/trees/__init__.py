"""Boosted trees on top of the GLM."""
