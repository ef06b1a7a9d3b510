"""Reads networks from files: each format becomes `Edges`, and those a graph for each round."""
