"""Scenario files: their keys, reading and overriding them, and the bundled ones."""
