"""Neural networks on top of the GLM."""
