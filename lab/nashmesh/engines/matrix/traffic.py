"""Counts the messages and bytes that the links would have carried: the matrix engine has none."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nashmesh.plan.plan import Plan
from nashmesh_agent.messaging.counters import ANYONE, CountersByPeer, LinkCounters
from nashmesh_topology.graphs import EdgeList

_MOST_UNMERGED = 500_000


class Traffic:
    def __init__(self, plan: Plan) -> None:
        self._agents, self._is_pooled = len(plan.agents), plan.config.pools_counters
        """If pooled, an agent has one count for all its peers, and none is kept by link."""
        self._by_agent = np.zeros((4, self._agents), dtype=int)
        """Messages sent, and how many of those arrived; messages received, and their bytes."""
        self._by_link: list[NDArray[np.int64]] = [np.zeros((4, 0), dtype=int)]
        """Blocks of columns: sender·agents + receiver, messages sent and received, and bytes."""
        self._unmerged = 0

    @property
    def payload_bytes(self) -> list[int]:
        """The bytes of payload that each agent has received."""
        received: list[int] = self._by_agent[3].tolist()
        return received

    def count(self, edges: EdgeList, sent: ArrayLike, received: ArrayLike, size: ArrayLike) -> None:
        """Count messages of `size` bytes. Each figure is given by edge, or once for all edges."""
        senders, receivers = edges
        link, *counts = np.broadcast_arrays(
            senders * self._agents + receivers, sent, received, size
        )
        counts[2] = counts[2] * counts[1]
        for row, (ends, count) in enumerate(
            [(senders, 0), (senders, 1), (receivers, 1), (receivers, 2)]
        ):
            self._by_agent[row] += np.bincount(ends, counts[count], self._agents).astype(int)
        if not self._is_pooled:
            self._by_link.append(np.array([link, *counts], dtype=int))
            self._unmerged += len(link) + 100  # so that many small blocks bring on a merge too
            if self._unmerged > _MOST_UNMERGED:
                self._merge()

    def link_counters(self) -> list[list[LinkCounters]]:
        """Return the counters of each agent's links."""
        counters = [CountersByPeer() for _ in range(self._agents)]

        def add(outgoing: LinkCounters, incoming: LinkCounters, counts: list[int]) -> None:
            outgoing.sent, outgoing.lost = counts[0], counts[0] - counts[1]
            incoming.received = incoming.mixed = counts[2]
            incoming.bytes = incoming.payload_bytes = counts[3]

        if self._is_pooled:
            for by_peer, counts in zip(counters, self._by_agent.T.tolist(), strict=True):
                add(by_peer[ANYONE], by_peer[ANYONE], counts)
        for link, sent, received, size in self._merge().T.tolist():
            sender, receiver = divmod(link, self._agents)
            add(
                counters[sender][receiver],
                counters[receiver][sender],
                [sent, received, received, size],
            )
        return [list(by_peer.values()) for by_peer in counters]

    def _merge(self) -> NDArray[np.int64]:
        columns = np.hstack(self._by_link)
        links, places = np.unique(columns[0], return_inverse=True)
        merged = np.array(
            [links, *(np.bincount(places, row, len(links)) for row in columns[1:])], int
        )
        self._by_link, self._unmerged = [merged], 0
        return merged
