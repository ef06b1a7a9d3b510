"""The parts that an agent's update is composed of: the rule, and round it what prices need."""
