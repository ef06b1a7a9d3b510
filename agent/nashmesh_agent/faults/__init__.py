"""Faults on the links that leave an agent, one in each file. The update rules never see them."""
