"""Fetch Delta's JARs and archive Spark's classes, once."""

from fairltc.runtimes.spark.session.prepare import main

if __name__ == "__main__":
    main()
