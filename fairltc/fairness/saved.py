"""Moved to `fairltc.rates.saved`."""

from fairltc.rates.saved import load_model, save_model

__all__ = ["load_model", "save_model"]
