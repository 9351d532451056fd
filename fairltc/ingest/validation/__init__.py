"""Which records and policies count, and their spells. It is all NumPy and Arrow; start at `acceptance`."""
