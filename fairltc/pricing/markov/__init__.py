"""The engine for rates that depend on the state alone, and not on the time spent in it."""
