"""Print Delta's JARs, for `spark-submit --jars`."""

from fairltc.runtimes.spark.session.jars import main

if __name__ == "__main__":
    main()
