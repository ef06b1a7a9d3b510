"""Expands contacts (links that last from a start to an end) into an edge in each round."""

import numpy as np
from numpy.typing import NDArray

from nashmesh.limits import MAX_SCHEDULE_EDGES, MAX_SCHEDULE_GRAPHS
from nashmesh_topology.schedule import Indices


def edges_in_rounds(
    firsts: Indices, lasts: Indices, links: NDArray[np.number]
) -> tuple[Indices, Indices]:
    """Return the contact and the round of each edge, or raise ValueError if there are too many.

    Contact c lasts from round `firsts[c]` to `lasts[c]`, inclusive. Contacts whose columns in
    `links` are equal are on the same link, and where they overlap they make one edge.
    """
    order = np.lexsort([firsts, *links])
    is_new_link = np.diff(links[:, order], prepend=np.nan).any(axis=0)
    # Each link gets a stretch of its own on one time line, so that one running maximum serves all.
    offsets = is_new_link.cumsum() * MAX_SCHEDULE_GRAPHS
    reached = np.maximum.accumulate(lasts[order] + offsets)
    # A contact adds only the rounds after those that the earlier ones on its link have reached.
    begins = np.maximum(firsts[order] + offsets, np.append(0, reached + 1)[:-1])
    lengths = reached + 1 - begins
    if (count := lengths.sum()) > MAX_SCHEDULE_EDGES:
        raise ValueError(
            f"its contacts make {count:,} edges over all rounds, and the limit is "
            f"{MAX_SCHEDULE_EDGES:,}"
        )
    rounds = np.arange(count) + np.repeat(begins - offsets - lengths.cumsum() + lengths, lengths)
    return np.repeat(order, lengths), rounds
