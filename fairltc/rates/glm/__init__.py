"""Poisson GLMs and GAMs."""
