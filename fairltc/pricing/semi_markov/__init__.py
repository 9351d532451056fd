"""The engine for rates that depend on the current stay: on time in state, or on the age at onset."""
