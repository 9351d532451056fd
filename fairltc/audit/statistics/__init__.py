"""Estimators on arrays, which know nothing of tariffs or settings."""
