"""From a scenario to the share that each service is given."""
