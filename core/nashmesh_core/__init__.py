"""What the services share: one player's problem, shares, messages and sockets."""
