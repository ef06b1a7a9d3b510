"""A grid of scenarios, times seeds."""
