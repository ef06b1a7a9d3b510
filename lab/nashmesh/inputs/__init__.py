"""Readers for the files that a scenario refers to."""
