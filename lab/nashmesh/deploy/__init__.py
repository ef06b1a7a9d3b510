"""Running the services in containers, or by hand on several hosts."""
