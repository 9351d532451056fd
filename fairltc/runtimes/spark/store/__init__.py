"""Places that Spark reaches: folders at any URI, and the schemas of a catalog."""
