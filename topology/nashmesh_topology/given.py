"""Checks the weights that a user gives for one graph."""

import math
from collections.abc import Sequence

import numpy as np

from nashmesh_core.arrays import Array

_ROUNDING = 2e-3  # as in a table that was printed to three places


def given_weights(
    edges: Sequence[Sequence[int]], weights: Sequence[float | None], names: Sequence[str]
) -> Array:
    """Return the checked weights as a matrix [sender, receiver], with an empty diagonal.

    An agent's weight on itself is what those on its in-edges leave of 1.
    """
    matrix = np.zeros((len(names), len(names)))
    for (sender, receiver), weight in zip(edges, weights, strict=True):
        edge = f"the edge from {names[sender]!r} to {names[receiver]!r}"
        if weight is None or not 0 < weight < math.inf:
            has = f"the weight {weight}" if weight else "no weight"
            raise ValueError(f"{edge} has {has}. Give it a positive one, or remove it")
        if matrix[sender, receiver] not in (0, weight):
            raise ValueError(f"{edge} is given twice, with different weights. Keep one")
        matrix[sender, receiver] = weight
    self_weights = matrix.diagonal().copy()
    np.fill_diagonal(matrix, 0)
    for name, kept, heard in zip(names, self_weights, matrix.sum(axis=0), strict=True):
        if not kept and 1 <= heard <= 1 + _ROUNDING:
            raise ValueError(f"{name!r} has no weight left for itself. Lower those on its in-edges")
        if heard >= 1 or (kept and abs(kept + heard - 1) > _ROUNDING):
            raise ValueError(
                f"the weights on what {name!r} hears add up to {kept + heard:.4g}. With its own "
                "they should add up to 1, and its own should be positive. Scale them"
            )
    return matrix
