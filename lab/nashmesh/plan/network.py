"""Builds and checks the sequence of communication graphs, one a round, that a scenario asks for."""

from dataclasses import replace

import numpy as np

from nashmesh.errors import BadKeyError, listing
from nashmesh.games.game import Game
from nashmesh.limits import MAX_EDGES, MAX_RADIO_PAIRS
from nashmesh.scenario.keys.model import NetworkTable, Scenario
from nashmesh.scenario.schedules import listed_schedule
from nashmesh.wording import assignments
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.shares import Network
from nashmesh_core.seeds import derive_seed
from nashmesh_topology.connectivity import DisconnectedError, connectivity_interval
from nashmesh_topology.gossip import gossip_schedule
from nashmesh_topology.graphs import GraphSequence
from nashmesh_topology.radio import radio_graphs
from nashmesh_topology.schedule import Indices, Schedule, unpacked

# If a function gives the graphs, the weights of this many rounds are checked before the run.
_WEIGHTS_TRIED = 64
# With more players, under a rule that tracks the total (it estimates sums, and not each action), a
# random graph is drawn by its mean degree, and not by a draw for each pair.
_MOST_DRAWN_BY_PAIRS = 32
_USUAL_DEGREE = 4


def plan_network(table: NetworkTable, schedule: Schedule | None, game: Game, seed: int) -> Network:
    """Return the graphs with their kind of weights. `schedule` has any that the user listed."""
    network = _graphs(table, schedule, game, seed)
    if game.traits.uses_push_sum:  # push-sum uses no edge weights
        return network
    if table.weights == "metropolis":
        return replace(network, weights="metropolis")
    if table.weights != "given":
        return network
    if network.code is None and (schedule is None or schedule.weights is None):
        raise BadKeyError(
            "network.weights", "cannot be 'given', since the network has no weights on its edges."
        )
    network = replace(network, weights="given", edge_weights=table.edge_weights, names=game.names)
    sequence = GraphSequence(network)
    try:
        for round_ in range(sequence.period or _WEIGHTS_TRIED):
            sequence.edge_weights(round_, sequence.stack(round_, 1))
    except UserCodeError as error:
        raise BadKeyError("network.weights", f"{error}.") from None
    return network


def has_unused_weights(table: NetworkTable, network: Network) -> bool:
    if table.weights == "given":
        return False
    if table.packed is not None:
        return unpacked(table.packed).weights is not None
    drawn = GraphSequence(network).drawn_weights(0)
    return table.edge_weights is not None or any(weight not in (None, 1) for weight in drawn)


def _graphs(table: NetworkTable, schedule: Schedule | None, game: Game, seed: int) -> Network:
    size, seed = len(game.names), derive_seed(seed, "network")
    network = Network("schedule", size, table.varying, table.edge_probability, [], seed)
    if schedule is not None:
        return replace(
            network, graphs=[] if table.packed else _lists(schedule), packed=table.packed
        )
    if table.kind == "radio":
        period = table.period if table.varying else 1
        if period * size**2 > MAX_RADIO_PAIRS:
            if size**2 > MAX_RADIO_PAIRS:
                raise BadKeyError("network.kind", f"radio cannot take {size:,} agents. Use random.")
            raise BadKeyError(
                "network.period",
                f"should be at most {MAX_RADIO_PAIRS // size**2:,} for {size} agents.",
            )
        graphs = radio_graphs(size, table.range, period, seed)
        if table.directed is False:
            graphs = _lists(Schedule.of_lists(graphs).both_ways())
        return replace(network, graphs=graphs)
    if table.kind == "gossip":
        links = _gossip_links(table, game.names)
        return replace(network, packed=gossip_schedule(size, links, seed).packed())
    if table.kind == "function":
        if table.pickle is None:
            raise BadKeyError(
                "network.kind", "a function of k is given from Python, to nashmesh.run."
            )
        if table.directed is False:
            raise BadKeyError(
                "network.directed", "is not for a function. Let that return an nx.Graph."
            )
        return replace(network, kind="function", code=table.code(), names=game.names)
    assert table.kind != "file"
    degree = _mean_degree(table, size, game.is_tracked)
    return replace(
        network, kind=table.kind, mean_degree=degree, is_undirected=table.directed is False
    )


def _gossip_links(table: NetworkTable, names: list[str]) -> Indices | None:
    if not table.varying or table.directed:
        key = "network.directed" if table.varying else "network.varying"
        raise BadKeyError(key, "is not for gossip, which links a new pair both ways. Remove it.")
    if table.graphs is None:
        return None
    listed = listed_schedule(table, names)
    if not len(listed.senders):
        raise BadKeyError("network.graphs", "has no link to gossip over. Add some, or remove it.")
    return np.column_stack([listed.senders, listed.receivers]).astype(np.intp)


def _lists(schedule: Schedule) -> list[list[list[int]]]:
    return schedule.by_round(np.column_stack([schedule.senders, schedule.receivers]).tolist())


def with_usual_degree(scenario: Scenario, game: Game) -> Scenario:
    """Give a large random network a default mean degree, unless the user set its density.

    The default probability of an edge would link each of many players to hundreds.
    """
    table = scenario.network
    is_said = {"edge_probability", "mean_degree"} & table.model_fields_set
    if is_said or not (_is_crowd(len(game.names), game.is_tracked) and table.kind == "random"):
        return scenario
    network = table.model_copy(update={"mean_degree": float(_USUAL_DEGREE)})
    return scenario.model_copy(update={"network": network})


def _is_crowd(size: int, is_tracked: bool) -> bool:
    return is_tracked and size > _MOST_DRAWN_BY_PAIRS


def _mean_degree(table: NetworkTable, size: int, is_tracked: bool) -> float | None:
    """Return a random graph's mean degree, or None to draw each pair by `edge_probability`."""
    degree, key = table.mean_degree, "network.mean_degree"
    if table.kind != "random":
        degree, key = size - 1 if table.kind == "complete" else 2, "network.kind"
    elif degree is not None and table.edge_probability != NetworkTable().edge_probability:
        raise BadKeyError(key, "replaces network.edge_probability. Remove one of them.")
    elif degree is None and _is_crowd(size, is_tracked):
        degree, key = 1 + table.edge_probability * (size - 2), "network.edge_probability"
    if degree is not None and (edges := size * min(degree, size - 1)) > MAX_EDGES:
        raise BadKeyError(
            key,
            f"makes {edges:,.0f} edges in a round, over the limit of {MAX_EDGES:,}. Use a random "
            f"graph with {assignments({'network.mean_degree': _USUAL_DEGREE})}.",
        )
    return degree if table.kind == "random" else None


def checked_interval(table: NetworkTable, network: Network, game: Game, reading: str | None) -> int:
    """Return the least B such that any B rounds in a row are strongly connected, or refuse.

    `reading` says how the network's file was read.
    """
    try:
        return connectivity_interval(network)
    except UserCodeError as error:
        raise BadKeyError("network", f"{error}.") from None
    except DisconnectedError as error:
        deaf, unheard = (
            listing([repr(game.names[node]) for node in nodes])
            for nodes in (error.deaf, error.unheard)
        )
        key, fix = "graphs", "Add an edge [sender, receiver] that leads there, in any round."
        if table.kind == "radio":
            key, fix = "range", "Make the ranges longer."
        elif table.path is not None:
            key, part = f"path ({table.path})", assignments({"network.connected_part": True})
            fix = f"To keep only the connected part, set {part}."
            if table.directed is None:
                undirected = assignments({"network.directed": False})
                fix = f"If each edge goes both ways, set {undirected}. {fix}"
        if len(game.names) > game.roster.players:
            fix += " Each shared constraint is an agent too, and needs edges."
        if reading is not None:
            fix += f" This is how it was read: {reading}."
        raise BadKeyError(
            f"network.{key}",
            f"never strongly connected: {deaf} cannot hear {unheard}, even through others. {fix}",
        ) from None


def edge_weight(table: NetworkTable, network: Network) -> float | None:
    """Return the paper's edge weight ζ, or None under other weights.

    ζ is 1 / (2 × the largest in-degree of any round), where an in-degree leaves out the self-loop.
    """
    if table.weights != "paper":
        return None
    return 0.5 / max(GraphSequence(network).max_in_degree(), 1)
