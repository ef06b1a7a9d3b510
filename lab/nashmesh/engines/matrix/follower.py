"""Counts `ArrayBatch`'s traffic for the trace, from a second drawing of the same graphs.

The loop over the rounds then need not count by link.
"""

import numpy as np

from nashmesh.engines.matrix.links import Links
from nashmesh.engines.matrix.traffic import Traffic
from nashmesh.plan.plan import Plan
from nashmesh_topology.graphs import Adjacency, EdgeList

_STACK_BYTES = 2**22


class Follower:
    def __init__(self, plan: Plan, bytes_each: int) -> None:
        self._links, self._traffic, self._round = Links(plan), Traffic(plan), 0
        self._bytes_each = bytes_each
        self._last_graph = np.zeros((len(plan.agents), len(plan.agents)), dtype=bool)
        self._most_rounds = max(
            1, _STACK_BYTES // self._last_graph.size // (1 + plan.config.longest_lag)
        )

    def through(self, round_: int) -> tuple[Traffic, Adjacency]:
        """Return the traffic before that round, and the edges that delivered in the last one."""
        while self._round < round_:
            rounds = min(round_ - self._round, self._most_rounds)
            announced, delivered, *_ = self._links.stack(self._round, rounds)
            sent, received = announced.sum(axis=0), delivered.sum(axis=0)
            edges = EdgeList(*sent.nonzero())
            self._traffic.count(edges, sent[edges], received[edges], self._bytes_each)
            self._last_graph, self._round = delivered[-1], self._round + rounds
        return self._traffic, self._last_graph
