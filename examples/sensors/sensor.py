"""A mobile sensor wants to be near its own target, and not far from the others."""

import numpy as np


def cost(x, target, sociability):
    separations = [np.sqrt(1 + np.sum((x.own - other) ** 2)) for other in x.others]
    return np.sum((x.own - target) ** 2) + sociability * sum(separations)
