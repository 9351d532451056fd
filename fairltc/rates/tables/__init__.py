"""Rates that are given in tables."""

from fairltc.rates.tables.reading import load_tables

__all__ = ["load_tables"]
