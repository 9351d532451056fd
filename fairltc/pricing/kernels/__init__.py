"""Arithmetic on many small matrices at once, for both engines."""
