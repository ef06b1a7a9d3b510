"""Reads a scenario's network, and any delay or loss for each link, from files into the scenario.

A schedule is a list of graphs, one for each round, that repeats. A network from a file or from
weight matrices becomes one, so that the scenario no longer needs the file. `names` always lists the
agents in order: the players, and then any keepers (agents that price a shared constraint).
"""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from nashmesh.errors import BadKeyError, suggest
from nashmesh.limits import MAX_SCHEDULE_GRAPHS
from nashmesh.scenario.explain import explain
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.files.opening import beside
from nashmesh.scenario.keys.faults import Delay, FaultTable, Loss
from nashmesh.scenario.keys.games import AggregativeGame, CournotGame
from nashmesh.scenario.keys.model import NetworkTable, Scenario
from nashmesh.scenario.networks.coordinates import places_of
from nashmesh.scenario.networks.network_file import NetworkFile
from nashmesh.scenario.networks.per_link import LinkValues
from nashmesh.wording import assignments
from nashmesh_core.protocol.shares import Network
from nashmesh_topology.graphs import GraphSequence
from nashmesh_topology.schedule import Indices, Schedule, unpacked

_MOST_SPELLED_OUT = 20_000  # a schedule with more edges plus rounds is stored packed
_FILE_KEYS = ("columns", "rows", "round_s", "connected_part", "path")


class NetworkReader:
    """Reads the network's file when it is first needed, for the players or for the edges."""

    def __init__(self, scenario: Scenario, base: Path, notes: Notes) -> None:
        self._table, self._base, self._notes = scenario.network, base, notes
        self._file: NetworkFile | None = None
        self._size_key = {"cournot": "firms", "aggregative": "players"}.get(scenario.game.kind)
        sources = [
            f.per_link for f in scenario.faults if isinstance(f, Delay | Loss) and f.per_link
        ]
        # The columns of the network's file that faults read. "" stands for its only column. A delay
        # in km that names no column reads none, since it goes by the nodes' coordinates.
        self._taken = frozenset(
            source.column or ""
            for source in sources
            if not source.path and (source.column or source.unit != "km")
        )

    @property
    def reading(self) -> str | None:
        """A line for the user on how the network's file was read, if there is one."""
        return None if self._file is None else self._file.reading

    def with_players(self, scenario: Scenario) -> Scenario:
        """Return the scenario with the number and names of its players set.

        This is for games whose coefficients are drawn at random, and so can have any players. They
        come from `game.names`, or from the nodes of the network's file if the game gives its size
        as "network" or not at all.
        """
        game, key = scenario.game, self._size_key
        if key is None or not isinstance(game, CournotGame | AggregativeGame):
            return scenario
        size, names = getattr(game, key), game.names
        is_size_given = key in game.model_fields_set
        # The key may also name a table of players, and a file called "network" would be one.
        wants_nodes = size == "network" and not beside(self._base, size).is_file()
        if wants_nodes and self._table.kind != "file":
            raise BadKeyError(f"game.{key}", "is to come from the network, so give network.path.")
        if wants_nodes or (not is_size_given and names is None and self._table.kind == "file"):
            keepers = [constraint.name for constraint in game.shared]
            nodes = self._read(None).nodes.names()
            names = [name for name in nodes if name not in keepers]
            if not wants_nodes and 0 <= len(nodes) - size <= _most_keepers(game):
                return scenario  # the nodes fit the default number of players, with any keepers
        elif names is None:
            return scenario
        elif is_size_given and size != len(names):
            raise BadKeyError(
                "game.names", f"already gives the number of {key}. Remove game.{key}."
            )
        if not names:
            raise BadKeyError("network.path", "has only nodes that are named after constraints.")
        if len(set(names)) < len(names):
            raise BadKeyError("game.names", "has a name twice. Remove one.")
        return scenario.model_copy(
            update={"game": game.model_copy(update={key: len(names), "names": names})}
        )

    def with_network(
        self, scenario: Scenario, names: list[str]
    ) -> tuple[Scenario, Schedule | None]:
        """Return the scenario with its network read in, and the schedule if the network is one."""
        table = scenario.network
        if isinstance(table.weights, list):
            schedule = _from_weight_matrices(table, table.weights, names)
            table = table.model_copy(update={"weights": "given"})
        elif table.kind == "file":
            schedule = self._from_file(scenario, names)
            file = self._read(names)
            places = table.places or places_of(file.edges, file.agents, names)
            table = table.model_copy(update={"places": places})
        elif table.kind == "schedule":
            schedule = listed_schedule(table, names)
        else:
            for key in (key for key in _FILE_KEYS if getattr(table, key) is not None):
                self._notes.warnings.append(
                    f"network.{key} is not used, because the kind is {table.kind!r}."
                )
            schedule = None
        for name in sorted({*(table.places or ())} - {*names}):
            problem = f"no player is called {name!r}. {suggest(name, names)}"
            raise BadKeyError("network.places", problem)
        if schedule is not None:
            if table.directed is False and self._file is None:
                schedule = schedule.both_ways()
            table = _holding(table, schedule, names)
        faults = [
            self._with_values(f, f"faults[{i}]", names, schedule)
            for i, f in enumerate(scenario.faults)
        ]
        return scenario.model_copy(update={"network": table, "faults": faults}), schedule

    def _from_file(self, scenario: Scenario, names: list[str]) -> Schedule:
        file, fix = self._read(names), "Make them the same."
        if isinstance(getattr(scenario.game, self._size_key or "", None), int):
            setting = assignments({f"game.{self._size_key}": "network"})
            fix = f"To have a player for each node, set {setting}."
        schedule = file.schedule(names, fix)
        is_unused = file.has_weights and self._table.weights != "given"
        if is_unused and not file.keys.takes(file.edges.roles["weight"], file.edges):
            self._notes.warnings.append(unused_weights_warning())
        return schedule

    def _read(self, names: list[str] | None) -> NetworkFile:
        if self._table.path is None:
            raise BadKeyError("network.path", "is missing. Name the file that holds the network.")
        if self._file is None:
            path = beside(self._base, self._table.path)
            self._file = NetworkFile(path, self._table, names, self._taken, self._notes)
        return self._file

    def _with_values(
        self, fault: FaultTable, key: str, names: list[str], schedule: Schedule | None
    ) -> FaultTable:
        """Return the fault with its `per_link` replaced by a list of links and a value for each."""
        if not isinstance(fault, Delay | Loss) or fault.per_link is None:
            return fault
        shape = _fixed_links(self._table, len(names)) if schedule is None else None
        reader = LinkValues(fault, f"{key}.per_link", names, schedule, shape, self._notes)
        if fault.per_link.path is not None:
            values = reader.from_file(beside(self._base, fault.per_link.path))
        elif self._file is not None:
            values = reader.from_network(self._file)
        else:
            raise BadKeyError(
                f"{key}.per_link.path", "is missing, and the network has no file. Give one."
            )
        keys = fault.model_dump(exclude={"per_link", "agent"}, exclude_unset=True)
        keys |= {"links": reader.links, "ms" if isinstance(fault, Delay) else "probability": values}
        try:
            return fault.model_validate(keys)
        except ValidationError as error:
            raise BadKeyError(key, explain(error, keys)[0].problem) from None


def _fixed_links(table: NetworkTable, size: int) -> Indices | None:
    """Return the links of a fixed ring or star, as sender * size + receiver, or else None."""
    if table.kind not in ("ring", "star") or table.varying:
        return None
    network = Network(
        table.kind,
        size,
        varying=False,
        edge_probability=0,
        graphs=[],
        seed=0,
        is_undirected=table.directed is False,
    )
    return GraphSequence(network).links()


def _most_keepers(game: CournotGame | AggregativeGame) -> int:
    has_limits = isinstance(game, CournotGame) and game.market_capacity is not None
    markets = getattr(game, "markets", 0)
    return len(game.shared) + (markets if has_limits and isinstance(markets, int) else 0)


def unused_weights_warning() -> str:
    given = assignments({"network.weights": "given"})
    return f"The weights on the network's edges are not used. To mix with them, set {given}."


def spelled_out(table: NetworkTable, schedule: Schedule, names: list[str]) -> NetworkTable:
    """Return the table with the schedule written out in `graphs`, as pairs of names."""
    ends = np.array(names, dtype=object)[np.column_stack([schedule.senders, schedule.receivers])]
    weights = None if schedule.weights is None else schedule.by_round(schedule.weights.tolist())
    keys = {"graphs": schedule.by_round(ends.tolist()), "edge_weights": weights, "packed": None}
    return table.model_copy(update={"kind": "schedule", **keys})


def _holding(table: NetworkTable, schedule: Schedule, names: list[str]) -> NetworkTable:
    """Return the table with the schedule in it: written out if short, or else packed as text."""
    if len(schedule.senders) + schedule.period <= _MOST_SPELLED_OUT:
        is_as_given = table.kind == "schedule" and table.packed is None and table.directed is None
        return table if is_as_given else spelled_out(table, schedule, names)
    # `unpacked` caches its result, so this tells whether the schedule is still the stored one.
    is_kept = table.packed is not None and schedule is unpacked(table.packed)
    keys = {
        "graphs": None,
        "edge_weights": None,
        "packed": table.packed if is_kept else schedule.packed(),
    }
    return table.model_copy(update={"kind": "schedule", **keys})


def listed_schedule(table: NetworkTable, names: list[str]) -> Schedule:
    """Return the schedule that the table itself holds, in `graphs` or in `packed`."""
    if table.graphs is None and table.packed is not None:
        try:
            schedule = unpacked(table.packed)
        except ValueError as error:
            raise BadKeyError(
                "network.packed", f"is damaged ({error}). Name the file again."
            ) from None
        nodes = 1 + int(np.max([schedule.senders, schedule.receivers], initial=0))
        if nodes > len(names) or schedule.period > MAX_SCHEDULE_GRAPHS:
            raise BadKeyError(
                "network.packed", f"has {nodes:,} nodes, and the game has {len(names):,} agents."
            )
        return schedule
    if table.graphs is None:
        example = '[[["a", "b"], ["b", "a"]]]'
        raise BadKeyError("network.graphs", f"is missing. A schedule looks like {example}.")
    place_of, graphs = {name: place for place, name in enumerate(names)}, []
    for k, graph in enumerate(table.graphs):
        try:
            graphs.append([(place_of[sender], place_of[receiver]) for sender, receiver in graph])
        except KeyError as error:
            problem = f"no player is called {error}. {suggest(error.args[0], names)}"
            raise BadKeyError(f"network.graphs[{k}]", problem) from None
    weights = table.edge_weights
    if weights is not None and [*map(len, weights)] != [*map(len, graphs)]:
        if table.weights == "given":
            raise BadKeyError("network.edge_weights", "needs a number for each edge of each graph.")
        weights = None
    return Schedule.of_lists(graphs, weights)


def _from_weight_matrices(table: NetworkTable, given: list[Any], names: list[str]) -> Schedule:
    """Return the schedule of matrices W, in which row i has the weights on what agent i hears."""
    if table.kind != "random" or table.graphs is not None:  # "random" is the default kind
        raise BadKeyError(
            "network.weights",
            "is a matrix, which defines the network too. Remove the other network.",
        )
    matrices = given if isinstance(given[0][0], list) else [given]
    if any([*map(len, matrix)] != [len(names)] * len(names) for matrix in matrices):
        raise BadKeyError(
            "network.weights",
            f"should be {len(names)} by {len(names)}: an entry for each pair of agents.",
        )
    rounds, receivers, senders = entries = np.nonzero(matrices)
    ends = np.array([senders, receivers])
    return Schedule.of_contacts(len(matrices), rounds, ends, np.array(matrices)[entries])
