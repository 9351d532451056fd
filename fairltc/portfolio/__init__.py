"""The core types: accepted policies in batches, and the datasets that models read."""
