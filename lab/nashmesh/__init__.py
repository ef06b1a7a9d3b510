"""Find a game's Nash equilibrium with no one holding the whole game."""

__version__ = "0.1.0"

__all__ = ["__version__"]
