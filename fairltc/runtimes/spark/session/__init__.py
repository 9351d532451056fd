"""Finding or starting a Spark session, with Delta's JARs."""
