from dataclasses import replace
from functools import reduce

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nashmesh_core.protocol.messages import EdgeRequest
from nashmesh_core.protocol.shares import Network, TopologyShare
from nashmesh_topology.announcer import Announcer
from nashmesh_topology.connectivity import DisconnectedError, connectivity_interval, crossing_rounds
from nashmesh_topology.graphs import GraphSequence

FAMILIES = ["ring", "star", "complete", "random"]


def network(kind, size, varying=True, graphs=(), seed=5):
    return Network(kind, size, varying, 0.1, list(graphs), seed)


@given(st.sampled_from(FAMILIES), st.integers(1, 15), st.booleans(), st.integers(0, 10**9))
def test_assumption_1_every_graph_is_strongly_connected(kind, size, varying, round_):
    sequence = GraphSequence(network(kind, size, varying))
    adjacency = sequence.adjacency(round_)

    assert nx.is_strongly_connected(nx.DiGraph(adjacency))
    assert not adjacency.diagonal().any()
    assert adjacency.sum(axis=0).max() <= sequence.max_in_degree()


def test_the_static_shapes():
    def edges(kind):
        return np.argwhere(GraphSequence(network(kind, 3, varying=False)).adjacency(9)).tolist()

    assert edges("ring") == [[0, 1], [1, 2], [2, 0]]
    assert edges("star") == [[0, 1], [0, 2], [1, 0], [2, 0]]
    assert len(edges("complete")) == 6


@pytest.mark.parametrize("kind", ["ring", "star", "random"])
@pytest.mark.parametrize("varying", [False, True])
def test_a_graph_depends_on_the_seed_and_round_alone(kind, varying):
    forwards, backwards = (GraphSequence(network(kind, 9, varying)) for _ in "12")
    graphs = [forwards.adjacency(k).tobytes() for k in range(20)]

    assert graphs[::-1] == [backwards.adjacency(k).tobytes() for k in reversed(range(20))]
    assert (len(set(graphs)) > 1) == varying


def test_a_random_graph_is_a_cycle_plus_edges_with_the_given_probability():
    sequence = GraphSequence(network("random", 20))
    mean_edges = np.mean([sequence.adjacency(k).sum() for k in range(500)])
    assert mean_edges == pytest.approx(20 + 0.1 * 20 * 18, rel=0.02)


@pytest.mark.parametrize(
    ("size", "degree", "expected"),
    [(2, 3, 1), (30, 1, 1), (30, 2.5, 2.5), (30, 20, 20), (9, 99, 8)],
)
def test_a_random_graph_has_the_mean_degree_that_is_asked_for(size, degree, expected):
    sequence = GraphSequence(replace(network("random", size), mean_degree=degree))
    graphs = sequence.stack(0, 100)

    assert graphs.sum() / (100 * size) == pytest.approx(expected, rel=0.02)
    assert all(nx.is_strongly_connected(nx.DiGraph(graph)) for graph in graphs[:10])


@given(st.integers(2, 7), st.integers(1, 4), st.integers(0, 10**6))
def test_news_crosses_a_schedule_within_the_rounds_allowed_whenever_it_is_sent(size, period, seed):
    graphs = [[] for _ in range(period)]
    for node, round_ in enumerate(np.random.default_rng(seed).integers(period, size=size)):
        graphs[round_].append([node, (node + 1) % size])
    sequence = GraphSequence(network("schedule", size, graphs=graphs))
    for first in range(period):
        steps = sequence.stack(first, crossing_rounds(sequence)) + np.eye(size)
        assert reduce(np.matmul, steps).all()


@given(st.integers(0, 7), st.integers(0, 10**6))
def test_an_agent_is_told_its_own_edges(agent, first):
    edges = Announcer(TopologyShare(network("random", 8), [], 1.0, False, None)).answer(
        EdgeRequest(agent, first)
    )

    assert edges.round == first
    for offset in (0, len(edges.senders) - 1):
        graph = nx.DiGraph(GraphSequence(network("random", 8)).adjacency(first + offset))
        assert edges.senders[offset] == tuple(sorted(graph.predecessors(agent)))
        assert edges.recipients[offset] == tuple(sorted(graph.successors(agent)))


edge = st.lists(st.integers(0, 3), min_size=2, max_size=2)


@given(st.lists(st.lists(edge, max_size=6), min_size=1, max_size=7))
def test_the_connectivity_interval_agrees_with_brute_force(graphs):
    def union(first, width):
        graph = nx.empty_graph(4, nx.DiGraph)
        graph.add_edges_from(e for k in range(width) for e in graphs[(first + k) % len(graphs)])
        return graph

    starts = range(len(graphs))
    widths = [
        b + 1 for b in starts if all(nx.is_strongly_connected(union(k, b + 1)) for k in starts)
    ]
    schedule = network("schedule", 4, graphs=graphs)
    if widths:
        assert connectivity_interval(schedule) == widths[0]
    else:
        with pytest.raises(DisconnectedError) as caught:
            connectivity_interval(schedule)
        whole, error = union(0, len(graphs)), caught.value
        assert error.unheard
        assert not any(nx.has_path(whole, s, r) for s in error.unheard for r in error.deaf)
