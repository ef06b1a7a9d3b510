"""Builds whole games from scenarios. An agent never holds one, but only its own player's part."""
