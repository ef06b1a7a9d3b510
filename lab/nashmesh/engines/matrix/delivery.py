"""Carries the messages between the agents of an `EstimatorBatch`, and counts them.

Edges and losses are drawn, and traffic is counted, for many rounds at a time. Doing that round by
round would take a third of the time of a sweep of small games.
"""

from collections import defaultdict
from itertools import chain, pairwise

import numpy as np

from nashmesh.engines.matrix.links import Links
from nashmesh.engines.matrix.traffic import Traffic
from nashmesh.plan.plan import Plan
from nashmesh_agent.estimator import Estimator
from nashmesh_agent.parts.part import Parcel
from nashmesh_core.arrays import Array
from nashmesh_topology.graphs import EdgeList

Sent = tuple[Parcel, dict[int, bytes] | None]
"""What an agent publishes in a round, and each recipient's payload if the rule chooses them."""
_Inboxes = tuple[list[list[Parcel]], list[list[float]]]
"""For each agent, its messages of a round, and their weights if the network gives any."""

_MOST_ROUNDS_AHEAD = 64
_MOST_PAIRS_AHEAD = 2**20


class Delivery:
    """Carries the messages between estimators. Rounds must be taken in order."""

    def __init__(self, plan: Plan, links: Links, any_estimator: Estimator) -> None:
        self._links, self._agents, self._any_estimator = links, len(plan.agents), any_estimator
        self._traffic, self.payload_bytes = Traffic(plan), 0
        self._due: defaultdict[int, _Inboxes] = defaultdict(self._empty_inboxes)
        self._ahead = max(1, min(_MOST_ROUNDS_AHEAD, _MOST_PAIRS_AHEAD // self._agents**2))
        if plan.topology.network.code is not None:
            self._ahead = 1  # a user's function may have no graph for a round that never comes
        self._edges: dict[int, list[tuple[int, int, bool, int]]] = {}
        """Each round's edges: sender, receiver, whether it delivers, and how many rounds late."""
        self._uncounted: list[tuple[int, int, bool, bool, int]] = []
        """Messages yet to be counted: sender, receiver, whether sent, whether received, size."""

    def recipients(self, round_: int) -> list[list[int]]:
        """Return each agent's recipients in that round."""
        if round_ not in self._edges:
            self._draw_from(round_)
        recipients: list[list[int]] = [[] for _ in range(self._agents)]
        for sender, receiver, _, _ in self._edges[round_]:
            recipients[sender].append(receiver)
        return recipients

    def deliver(self, round_: int, sent: list[Sent], weights: Array | None) -> _Inboxes:
        """Send each agent's messages on their way, and return what falls due in this round."""
        usual_size, due = self._any_estimator.usual_payload_bytes, self._due
        for sender, receiver, delivers, lag in self._edges.pop(round_):
            (parcel, payloads), size = sent[sender], usual_size
            if payloads is not None:
                parcel = Parcel(sender, round_, payloads[receiver], parcel.note)
                size = self._any_estimator.payload_bytes(parcel.z)
            is_message = bool(parcel.z)  # an empty payload says that the rule sent nothing
            self._uncounted.append((sender, receiver, is_message, is_message and delivers, size))
            if delivers:
                inboxes, rows = due[round_ + lag]
                inboxes[receiver].append(parcel)
                self.payload_bytes += size * is_message
                if weights is not None:
                    rows[receiver].append(float(weights[sender, receiver]))
        return due.pop(round_, None) or self._empty_inboxes()

    def traffic(self) -> Traffic:
        """Return the counts so far."""
        if self._uncounted:
            numbers = np.fromiter(chain.from_iterable(self._uncounted), np.intp)
            senders, receivers, *counts = numbers.reshape(len(self._uncounted), -1).T
            self._traffic.count(EdgeList(senders, receivers), *counts)
            self._uncounted.clear()
        return self._traffic

    def _draw_from(self, first: int) -> None:
        self.traffic()
        offsets, *columns = self._links.edges_ahead(first, self._ahead)
        edges = list(zip(*(column.tolist() for column in columns), strict=True))
        ends = np.searchsorted(offsets, np.arange(self._ahead + 1)).tolist()
        self._edges = {
            k: edges[start:stop] for k, (start, stop) in enumerate(pairwise(ends), first)
        }

    def _empty_inboxes(self) -> _Inboxes:
        return [[] for _ in range(self._agents)], [[] for _ in range(self._agents)]
