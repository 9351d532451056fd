"""Where a run's data moves: in this process, or on Spark. Start at `runtime`."""
