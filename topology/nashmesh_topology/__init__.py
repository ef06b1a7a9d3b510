"""The topology service: it replays the graph sequence and sees no estimates."""
