"""Networks from files: every format becomes `Edges`, and those a schedule on the players."""
