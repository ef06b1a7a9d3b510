"""Whole games. Only the lab ever holds one."""
