"""What the services have in common: one player's problem, the protocol and the sockets."""
