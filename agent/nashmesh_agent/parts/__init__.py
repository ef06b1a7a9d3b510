"""The layers of an agent's update: the rule, and the wrappers that handle prices and totals."""
