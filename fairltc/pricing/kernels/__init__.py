"""The recursions and matrix exponentials behind every value."""
