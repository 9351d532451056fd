"""File formats: what a path holds, and its rows as Arrow tables. Nothing here imports pyspark."""
