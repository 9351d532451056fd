"""The Spark runtime. No other package imports pyspark."""
