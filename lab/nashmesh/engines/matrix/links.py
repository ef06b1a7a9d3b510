"""The graph of each round, with its weights and what loss and lag leave of it.

Rounds must be asked for in order. An edge is *announced* if the graph has it, and *delivered* if
its message is not lost. Adjacency arrays are indexed by round, sender and receiver.
"""

from typing import NamedTuple

import numpy as np

from nashmesh.engines.matrix.channel import ChannelModel, Mask
from nashmesh.plan.plan import Plan
from nashmesh_core.arrays import Array
from nashmesh_topology.graphs import Adjacency, GraphSequence
from nashmesh_topology.mixing import edge_weights, perron_vectors, weight_matrices
from nashmesh_topology.schedule import Indices


class Stack(NamedTuple):
    """The graphs and the weights of several consecutive rounds."""

    announced: Adjacency
    delivered: Adjacency
    used: Adjacency
    """The messages that are mixed, by round, source and receiver.

    A source is a sender, plus the number of agents times the lag.
    """
    weights: Array | float | None
    """The weights of the edges in `used`, as `weight_matrices` takes them."""
    perron: Array | None
    """The stochastic left eigenvector of each round's weights, if the rule needs it."""


def divided(numbers: Indices, divisor: int) -> tuple[Indices, Indices]:
    """Return the quotients and the remainders. `np.divmod` takes several times as long."""
    quotients = numbers // divisor
    return quotients, numbers - quotients * divisor


class Links:
    def __init__(self, plan: Plan) -> None:
        self._topology, self._lag = plan.topology, plan.config.longest_lag
        self._graphs, self._channel = GraphSequence(plan.topology.network), ChannelModel(plan)
        self.is_static = self._graphs.period == 1 and self._channel.is_ideal
        self._under_way: Array | float = 0.0

    def stack(self, first: int, rounds: int) -> Stack:
        announced = delivered = used = self._graphs.stack(first, rounds)
        weights = edge_weights(self._graphs, first, announced, self._topology)
        perron = (
            perron_vectors(weight_matrices(announced, weights)) if self._topology.perron else None
        )
        if not self._channel.is_ideal:
            agents, places = announced.shape[1], np.flatnonzero(announced)
            offsets, links = divided(places, agents**2)
            arrives, lags = self._channel.deliveries(first + offsets, *divided(links, agents))
            delivered = used = np.zeros(announced.shape, dtype=bool)
            delivered.reshape(-1)[places[arrives]] = True
            if self._lag:
                told = weights.reshape(-1)[places] if isinstance(weights, np.ndarray) else 1.0
                # `late` has the weights by round of arrival, lag and link. Those that arrive after
                # these rounds wait in `_under_way` for the next call.
                late = np.zeros((rounds + self._lag, self._lag + 1, agents**2))
                late[: self._lag] = self._under_way
                late[offsets + lags, lags, links] = told * arrives
                due, self._under_way = late[:rounds].reshape(rounds, -1, agents), late[rounds:]
                used, weights = due > 0, due if isinstance(weights, np.ndarray) else weights
        return Stack(announced, delivered, used, weights, perron)

    def edges_ahead(
        self, first: int, rounds: int
    ) -> tuple[Indices, Indices, Indices, Mask, Indices]:
        """Return five arrays, with an entry for each edge that is announced in these rounds.

        They hold its round less the first, its sender, its receiver, whether it delivers, and how
        many rounds late.
        """
        offsets, senders, receivers = self._graphs.edges_of_rounds(first, rounds)
        return (
            offsets,
            senders,
            receivers,
            *self._channel.deliveries(first + offsets, senders, receivers),
        )

    def told(self, round_: int) -> tuple[Array | None, Array | None]:
        """Return the edges' weights and the Perron vector, each None unless agents are given it."""
        if not (self._topology.perron or self._topology.network.weights):
            return None, None
        graph = self._graphs.stack(round_, 1)
        weights = edge_weights(self._graphs, round_, graph, self._topology)
        perron = (
            perron_vectors(weight_matrices(graph, weights))[0] if self._topology.perron else None
        )
        return weights[0] if isinstance(weights, np.ndarray) else None, perron
