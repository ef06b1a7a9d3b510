"""Whole weight matrices. No agent ever holds one."""

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.protocol.shares import TopologyShare
from nashmesh_topology.graphs import Adjacency, GraphSequence


def weight_matrices(graphs: Adjacency, edge_weight: Array | float | None) -> Array:
    """W for each graph of a stack. Row i is agent i's. An array has a weight for each edge."""
    if isinstance(edge_weight, np.ndarray):
        told: Array = graphs * edge_weight
        np.einsum("...ii->...i", told)[...] = 1 - told.sum(axis=-2)
        return told.swapaxes(-1, -2)
    # Built transposed, since that is how the graphs lie in memory.
    weights: Array = graphs.astype(float, order="C")
    in_degree = np.ones(graphs.shape[-1]) @ weights
    each = 1 / (in_degree + 1) if edge_weight is None else np.full_like(in_degree, edge_weight)
    weights *= each[..., None, :] if edge_weight is None else edge_weight
    np.einsum("...ii->...i", weights)[...] = 1 - each * in_degree
    return weights.swapaxes(-1, -2)


def edge_weights(
    sequence: GraphSequence, first: int, graphs: Adjacency, share: TopologyShare
) -> Array | float | None:
    """What `weight_matrices` needs, for the announced graphs from that round on."""
    told = sequence.edge_weights(first, graphs)
    return share.edge_weight if told is None else told


def perron_vectors(weights: Array) -> Array:
    """The stochastic π with π'W = π', for each W of a stack of strongly connected graphs."""
    size = weights.shape[-1]
    system = weights.swapaxes(-1, -2) - np.eye(size) + 1
    vectors = np.linalg.solve(system, np.ones(size))
    return np.asarray(vectors.clip(np.finfo(float).eps, 1.0), dtype=np.float64)


def usual_push_sum_weights(sequence: GraphSequence, rounds: int) -> Array:
    """Each agent's mean over the second half of so many rounds, having started at 1."""
    size = sequence.network.size
    weights, usual = np.ones(size), np.zeros(size)
    for round_ in range(rounds):
        senders, receivers = sequence.edges(round_)
        weights /= 1 + np.bincount(senders, minlength=size)
        weights += np.bincount(receivers, weights[senders], size)
        usual += weights * (round_ >= rounds // 2)
    return usual / (rounds - rounds // 2)
