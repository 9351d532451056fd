"""Two commands for those who set up Spark: `python -m fairltc.spark.jars` and `python -m fairltc.spark.prepare`."""
