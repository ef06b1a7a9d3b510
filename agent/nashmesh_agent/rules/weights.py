"""An agent's own row of W_k, the matrix of weights with which round k averages the estimates."""

import math
from functools import cache


@cache
def row(neighbours: int, edge_weight: float | None) -> tuple[float, float]:
    """Return the own weight and each neighbour's, from their number alone. The row sums to 1."""
    if edge_weight is None:
        return 1 / (neighbours + 1), 1 / (neighbours + 1)
    # Late arrivals can outnumber the largest in-degree, for which the weight was chosen.
    each = min(edge_weight, 0.5 / max(neighbours, 1))
    return 1 - neighbours * each, each


def rest_of_row(told: list[float]) -> tuple[float, float]:
    """Return the own weight, and a factor on the neighbours' weights that is usually 1.

    `told` has the weights that the topology service gave, for the messages that arrived. A lost
    message leaves its weight to the agent. Late ones can bring the sum to 1, so it is scaled down.
    """
    total = math.fsum(told)
    return (1 - total, 1.0) if total < 1 else (0.5, 0.5 / total)
