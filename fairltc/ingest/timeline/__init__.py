"""Time in a policy's life: exact ages, the issue and its clocks, spells, and where it stands at a valuation."""
