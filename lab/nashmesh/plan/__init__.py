"""Turns a scenario into shares: the part of it that each process of a run is given."""
