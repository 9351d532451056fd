"""Files read by the executors."""
