"""Sweeps: a scenario is run for each cell (combination of settings) of a grid, with many seeds."""
