"""Builds whole mixing matrices W, by which agents average estimates. No agent ever holds one."""

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.protocol.shares import TopologyShare
from nashmesh_topology.graphs import Adjacency, GraphSequence


def weight_matrices(graphs: Adjacency, edge_weight: Array | float | None) -> Array:
    """Return W for each of the `graphs` [..., sender, receiver], in which row i is agent i's.

    `edge_weight` is one weight for all edges, an array with one for each, or None for
    1/(in-degree + 1). The diagonal makes each row sum to 1. A row's other weights are scaled to sum
    to 1/2 if a single weight would give more than that, or an array would give 1 or more.

    A graph may have further senders, for messages of earlier rounds, and W then further columns.
    """
    # Built transposed, since that is how the graphs lie in memory.
    weights: Array = graphs.astype(float, order="C")
    if isinstance(edge_weight, np.ndarray):
        weights *= edge_weight
    heard = np.ones(graphs.shape[-2]) @ weights
    if edge_weight is None:
        factor = 1 / (heard + 1)
    elif isinstance(edge_weight, np.ndarray):  # late arrivals can add up to a whole row or more
        factor = np.where(heard < 1, 1.0, 0.5 / np.maximum(heard, 1))
    else:
        factor = np.minimum(edge_weight, 0.5 / np.maximum(heard, 1))
    weights *= factor[..., None, :]
    np.einsum("...ii->...i", weights[..., : graphs.shape[-1], :])[...] = 1 - factor * heard
    return weights.swapaxes(-1, -2)


def edge_weights(
    sequence: GraphSequence, first: int, graphs: Adjacency, share: TopologyShare
) -> Array | float | None:
    """Return the `edge_weight` for `weight_matrices`, for the graphs from round `first` on."""
    per_edge = sequence.edge_weights(first, graphs)
    return share.edge_weight if per_edge is None else per_edge


def perron_vectors(weights: Array) -> Array:
    """Return the stochastic π with π'W = π', for each W of strongly connected graphs."""
    size = weights.shape[-1]
    # As π sums to 1, it solves (W' − I + 11')π = 1, where 1 is a vector of ones.
    system = weights.swapaxes(-1, -2) - np.eye(size) + 1
    vectors = np.linalg.solve(system, np.ones(size))
    return np.asarray(vectors.clip(np.finfo(float).eps, 1.0), dtype=np.float64)


def usual_push_sum_weights(sequence: GraphSequence, rounds: int) -> Array:
    """Return each agent's mean push-sum weight over the second half of so many rounds."""
    size = sequence.network.size
    weights, usual = np.ones(size), np.zeros(size)
    for round_ in range(rounds):
        senders, receivers = sequence.edges(round_)
        weights /= 1 + np.bincount(senders, minlength=size)
        weights += np.bincount(receivers, weights[senders], size)
        usual += weights * (round_ >= rounds // 2)
    return usual / (rounds - rounds // 2)
