"""Which edges deliver, round by round."""

import numpy as np
from numpy.typing import NDArray

from nashmesh.plan.plan import Plan
from nashmesh_agent.faults.link import FaultyLink
from nashmesh_agent.faults.packet import Packet
from nashmesh_core.arrays import Array
from nashmesh_topology.graphs import Adjacency, EdgeList, GraphSequence
from nashmesh_topology.mixing import edge_weights, perron_vectors, weight_matrices


class Links:
    """Rounds must be asked for in order, since bursty loss has a state."""

    def __init__(self, plan: Plan) -> None:
        self._topology = plan.topology
        self._graphs = GraphSequence(plan.topology.network)
        # Of the link faults that this engine takes, only loss changes a number in lock-step.
        self._losses = [
            [f for f in share.faults.links if f.kind == "loss"] for share in plan.agents
        ]
        self._faulty: dict[tuple[int, int], FaultyLink] = {}
        self._loses = any(self._losses)
        self.is_static = self._graphs.period == 1 and not self._loses

    def stack(self, first: int, rounds: int) -> tuple[Adjacency, Adjacency]:
        """The announced graphs, and what loss leaves of them."""
        announced = self._graphs.stack(first, rounds)
        if not self._loses:
            return announced, announced
        delivered = announced.copy()
        for offset, sender, receiver in np.argwhere(announced).tolist():
            delivered[offset, sender, receiver] = self._delivers(sender, receiver, first + offset)
        return announced, delivered

    def edges(self, round_: int) -> tuple[EdgeList, NDArray[np.bool_]]:
        """Those announced, and whether each delivers."""
        edges = self._graphs.edges(round_)
        if not self._loses:
            return edges, np.ones(len(edges.senders), dtype=bool)
        pairs = np.column_stack(edges).tolist()
        return edges, np.array([self._delivers(s, r, round_) for s, r in pairs], dtype=np.bool_)

    def told(self, round_: int) -> tuple[Array | None, Array | None]:
        """The weights of the edges, and the Perron vector, if the agents are told them."""
        if not (self._topology.perron or self._topology.network.weights):
            return None, None
        announced = self._graphs.stack(round_, 1)
        weights = self.edge_weights(round_, announced)
        perron = self.perron(announced, weights)
        return weights[0] if isinstance(
            weights, np.ndarray
        ) else None, None if perron is None else perron[0]

    def edge_weights(self, first: int, announced: Adjacency) -> Array | float | None:
        return edge_weights(self._graphs, first, announced, self._topology)

    def perron(self, announced: Adjacency, edge_weight: Array | float | None) -> Array | None:
        if not self._topology.perron:
            return None
        return perron_vectors(weight_matrices(announced, edge_weight))

    def _delivers(self, sender: int, receiver: int, round_: int) -> bool:
        if (link := self._faulty.get((sender, receiver))) is None:
            link = self._faulty[sender, receiver] = FaultyLink(self._losses[sender], receiver)
        packet = Packet(b"", 0, [0.0], lock_step=True)
        link.apply(packet, round_)
        return bool(packet.departures)
