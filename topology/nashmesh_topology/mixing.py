"""Whole weight matrices. No agent ever holds one."""

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_topology.graphs import Adjacency


def weight_matrices(graphs: Adjacency, edge_weight: float | None) -> Array:
    """W for each graph of a stack. Row i is the one that agent i works out for itself."""
    # Built transposed, since that is how the graphs lie in memory.
    weights: Array = graphs.astype(float, order="C")
    in_degree = np.ones(graphs.shape[-1]) @ weights
    each = 1 / (in_degree + 1) if edge_weight is None else np.full_like(in_degree, edge_weight)
    weights *= each[..., None, :] if edge_weight is None else edge_weight
    np.einsum("...ii->...i", weights)[...] = 1 - each * in_degree
    return weights.swapaxes(-1, -2)


def perron_vectors(weights: Array) -> Array:
    """The stochastic π with π'W = π', for each W of a stack of strongly connected graphs."""
    size = weights.shape[-1]
    system = weights.swapaxes(-1, -2) - np.eye(size) + 1
    vectors = np.linalg.solve(system, np.ones(size))
    return np.asarray(vectors.clip(np.finfo(float).eps, 1.0), dtype=np.float64)
