"""What an agent leaves behind: its journal, its samples, and how each of its processes ended."""
