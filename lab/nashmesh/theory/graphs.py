"""The constants of a sequence of graphs that the paper's lemmas use. See docs/paper.md."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from nashmesh_core.arrays import Array
from nashmesh_topology.graphs import Adjacency
from nashmesh_topology.mixing import perron_vectors


def diameter_and_utility(graph: Adjacency) -> tuple[int, int]:
    """Return the diameter D and the maximal edge utility K of a strongly connected graph.

    Each pair of nodes picks its shortest path on its own, so K is the most pairs (s, t) that can
    use one edge (u, v): those with d(s, u) + 1 + d(v, t) = d(s, t). The paper's remark that
    K ≤ m − 1 for m nodes does not hold: its own directed cycle has K = m(m − 1)/2.
    """
    distance = shortest_path(graph, unweighted=True).astype(np.int16)
    users = (
        np.count_nonzero(distance[:, [u]] + 1 + distance[v] == distance)
        for u, v in np.argwhere(graph)
    )
    return int(distance.max()), int(max(users, default=0))


def absolute_probabilities(weights: Array) -> Array:
    """Return the stochastic vectors π_0 to π_N with π_{k+1}'W_k = π_k', as rows.

    `weights` has shape (N, m, m): row-stochastic matrices W_k that then repeat. So π_N is the
    stationary vector of their product, and the others follow backwards from it.
    """
    product = np.eye(weights.shape[-1])
    for matrix in weights:
        product = matrix @ product
    vectors = [perron_vectors(product)]
    for matrix in weights[::-1]:
        vectors.append(vectors[-1] @ matrix)
    return np.array(vectors[::-1])


def contraction(
    pi: Array, next_pi: Array, least_weight: float, diameter: int, utility: int
) -> float:
    """Return η_k of the paper's Corollary 2: how much round k's mixing shrinks disagreement.

    `pi` and `next_pi` are π_k and π_{k+1}. A lone agent has no disagreement, and gets 1.
    """
    if len(pi) == 1:
        return 1.0
    return float(next_pi.min() * least_weight**2 / (pi.max() ** 2 * diameter * utility))
