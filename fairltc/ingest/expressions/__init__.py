"""Users' `derive`, `where` and `eligible`: parsed once, and run by Spark or DuckDB with one meaning."""
