"""Rates that are given in tables."""
