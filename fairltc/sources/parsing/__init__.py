"""Text and typed values, read as numbers, dates, ids and levels."""
