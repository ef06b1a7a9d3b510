"""Pages and figures, from finished runs."""
