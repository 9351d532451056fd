"""The local runtime: this process, on all its cores. It needs neither Java nor pyspark."""
