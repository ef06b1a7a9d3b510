"""Pairwise gossip: in each round one pair of agents, drawn at random, swap their estimates."""

import numpy as np

from nashmesh_topology.schedule import Indices, Schedule

_LEAST_PERIOD = 10_000
_ROUNDS_FOR_EACH_AGENT = 50  # so that even in a large network everyone speaks often in a period


def gossip_schedule(size: int, links: Indices | None, seed: int) -> Schedule:
    """Draw each round's pair from the links, one a row, or else from all pairs.

    The draws repeat after a long period. That makes it possible to find their connectivity
    interval: the fewest rounds in a row whose edges always connect everyone.
    """
    period = max(_LEAST_PERIOD, _ROUNDS_FOR_EACH_AGENT * size)
    words = np.random.PCG64(seed).random_raw((2, period))  # a stream that numpy keeps stable
    first, second = (words >> 1).astype(np.intp)
    if links is None:
        # The partner is 1 to size − 1 places further on, so nobody is paired with itself.
        pairs = np.column_stack(
            [first % size, (first % size + 1 + second % max(size - 1, 1)) % size]
        )
    else:
        distinct = np.unique(np.sort(links, axis=1), axis=0)
        pairs = distinct[first % len(distinct)]
    return Schedule(np.arange(0, 2 * period + 1, 2), pairs.ravel(), pairs[:, ::-1].ravel())
