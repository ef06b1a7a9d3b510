"""The paper's theory, applied to a scenario, and its experiments."""
