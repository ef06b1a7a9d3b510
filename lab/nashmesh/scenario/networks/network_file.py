"""Turns a network's file into a schedule: a list of graphs on the agents, one for each round.

`NetworkFile` reads the edges, finds their rounds, weights and directions, and marks those to leave
out. Its `schedule` then matches the nodes to the agents. The arrays `weights`, `_both_ways` and
`_is_kept` have an entry for each edge of the file.
"""

from pathlib import Path

import numpy as np

from nashmesh.errors import InputError
from nashmesh.scenario.files.notes import Notes, counted
from nashmesh.scenario.keys.model import NetworkTable
from nashmesh.scenario.networks.edges import Keys
from nashmesh.scenario.networks.formats import read_edges
from nashmesh.scenario.networks.intervals import edges_in_rounds
from nashmesh.scenario.networks.matrices import is_symmetric
from nashmesh.scenario.networks.nodes import Nodes
from nashmesh.scenario.networks.rounds import Rounds, rounds_of
from nashmesh_core.arrays import Array
from nashmesh_topology.connectivity import components
from nashmesh_topology.schedule import Indices, Schedule

_ROUNDING = 2e-3  # how far the sum of a row of weights may be from 1


class NetworkFile:
    def __init__(
        self,
        path: Path,
        table: NetworkTable,
        names: list[str] | None,
        taken: frozenset[str],
        notes: Notes,
    ) -> None:
        """Read the file. `taken` holds the titles of the columns that faults use."""
        self._table, self._notes, self.keys = table, notes, Keys(table, "network", taken)
        self.edges = edges = read_edges(path, self.keys, names, notes)
        if not edges.ends.size and len(edges.ids) != 1:
            raise InputError(f"{edges.title}: has no edges.")
        self._said: list[str] = []  # remarks that go into `reading`
        self.reading = ""  # a line for the user on how the file was read
        self._rounds = rounds_of(edges, self.keys, notes)
        self.weights = self._weights()
        if edges.form == "matrix":
            self._orient_matrix()
        self._both_ways = edges.both_ways(self.keys)
        self._is_kept = np.ones(edges.ends.shape[1], dtype=bool)
        if self.weights is not None:
            self._leave_out(self.weights == 0, "edges of weight 0")
            if edges.form == "matrix":
                self._leave_out(~np.isfinite(self.weights), "entries that are not finite")
        self.nodes = Nodes(edges, self._connected_part() if table.connected_part else None)
        self.agents: Indices = np.zeros(0, dtype=np.intp)
        """The agent of each node, once there is a schedule."""

    def schedule(self, names: list[str], fix: str) -> Schedule:
        """Return the schedule on these agents. `fix` is the advice if their number is wrong."""
        edges, kept = self.edges, slice(None) if self._is_kept.all() else self._is_kept
        is_linked = np.bincount(edges.ends[:, kept].ravel(), minlength=len(edges.ids)) > 0
        if len(self.nodes) > len(names) == np.count_nonzero(is_linked):
            self._said.append(
                f"left out: {counted(len(self.nodes) - len(names), 'node')} with no edge"
            )
            self.nodes = Nodes(edges, np.flatnonzero(is_linked))
        self.agents, matched = self.nodes.agents(names, fix)

        timing = self._rounds or Rounds(zeros := np.zeros(len(self._is_kept), np.intp), zeros, [])
        period, rounds = (
            max(edges.period, int(timing.lasts.max(initial=0)) + 1),
            timing.firsts[kept],
        )
        ends, weights = self.agents.astype(np.uint16)[edges.ends[:, kept]], self._given_weights()
        both_ways = self._both_ways[kept]
        if "end" in edges.roles and self._rounds:
            links = np.vstack([ends, both_ways, *([] if weights is None else [weights])])
            try:
                contacts, rounds = edges_in_rounds(rounds, timing.lasts[kept], links)
            except ValueError as error:
                raise InputError(f"{edges.title}: {error}. Raise network.round_s.") from None
            ends, both_ways = ends[:, contacts], both_ways[contacts]
            weights = None if weights is None else weights[contacts]
        schedule = Schedule.of_contacts(period, rounds, ends, weights)
        if both_ways.any():
            # The schedule has sorted its edges by round, so the mask is sorted in the same way.
            in_order = bool(both_ways.all()) or both_ways[rounds.argsort(kind="stable")]
            schedule = schedule.both_ways(in_order)
        self._report(schedule, matched)
        return schedule

    @property
    def time_columns(self) -> list[str]:
        """The titles of the columns that say when an edge is there."""
        return self._rounds.titles if self._rounds else []

    @property
    def has_weights(self) -> bool:
        """Whether the edges have weights other than 1, which in a matrix only marks an edge."""
        if self.weights is None:
            return False
        return bool((np.nan_to_num(self.weights[self._is_kept], nan=1) != 1).any())

    def _given_weights(self) -> Array | None:
        """Return the weights of the kept edges, or None unless the agents are to mix with them."""
        if self._table.weights != "given" or self.weights is None or not self.has_weights:
            return None
        if (is_bad := self._is_kept & ~((self.weights > 0) & (self.weights <= 1))).any():
            self.edges.fail(int(is_bad.argmax()), "the weight should be a number above 0, up to 1.")
        return self.weights[self._is_kept]

    def _weights(self) -> Array | None:
        if (title := self.edges.roles.get("weight")) is None:
            return None
        try:
            return self.edges.numbers(title)
        except InputError:  # an ambiguous number matters only if the weights are asked for
            if self._table.weights == "given":
                raise
            return None

    def _orient_matrix(self) -> None:
        """Decide whether a row of the matrix sends or hears, and turn the edges to match.

        In a mixing matrix W as papers write it, row i weights what agent i hears, and adds up to 1.
        """
        edges, rows, weights = self.edges, self._table.rows, self.weights
        assert weights is not None
        if rows is None and ((weights > 0) & (weights < 1)).any():
            round_ = self._rounds.firsts * len(edges.ids) if self._rounds else 0
            by_row, by_column = (
                np.abs(np.bincount(round_ + end, weights) - 1).max() < _ROUNDING
                for end in edges.ends
            )
            if by_row and not by_column and self._table.weights == "given":
                rows = "hear"  # read the other way, an agent's weights would not add up to 1
            elif by_row and not is_symmetric(edges.ends, weights):
                self._notes.warnings.append(
                    f"{edges.title}: each row is read as what an agent sends, yet the rows add up "
                    f"to 1. If it is W as the paper writes it, set {self.keys.set(rows='hear')}."
                )
        if rows == "hear":
            edges.ends = edges.ends[::-1]
        self._said.append("row i hears column j" if rows == "hear" else "row i sends to column j")

    def _leave_out(self, edges: np.ndarray, what: str) -> None:
        if count := np.count_nonzero(edges & self._is_kept):
            self._said.append(f"left out: {what}, {count:,} in all")
        self._is_kept &= ~edges

    def _connected_part(self) -> Indices:
        """Keep only the largest strongly connected component, and return its nodes."""
        ends = self.edges.ends
        both = np.hstack([ends[:, self._is_kept], ends[::-1, self._is_kept & self._both_ways]])
        parts = components(len(self.edges.ids), *both)
        is_in = parts == parts[np.bincount(parts)[parts].argmax()]
        if (count := np.count_nonzero(is_in)) == 1 < len(is_in):
            raise InputError(
                f"{self.edges.title}: no two nodes reach each other. If each edge goes both ways, "
                f"set {self.keys.set(directed=False)}."
            )
        self._is_kept &= is_in[ends].all(axis=0)
        if count < len(is_in):
            self._said.append(
                f"left out: {counted(len(is_in) - count, 'node')} beyond the connected part"
            )
        return np.flatnonzero(is_in)

    def _report(self, schedule: Schedule, matched: str) -> None:
        edges, both_ways = self.edges, self._both_ways[self._is_kept]
        ways = "some both ways" if both_ways.any() else "as directed"
        size = f"{counted(len(schedule.senders), 'edge')}, "
        size += "counted both ways" if both_ways.all() else ways
        used = {title for title in edges.columns if self.keys.takes(title, edges)}
        if self._table.directed is None and (title := edges.direction_column()):
            used.add(title)
        if self._rounds:
            length = f" of {self._table.round_s:g} s" if self._table.round_s else ""
            titles = " to ".join(map(repr, self.time_columns))
            size += f", in {counted(schedule.period, 'round')}{length} by {titles}"
            used.update(self.time_columns)
        if schedule.weights is not None or edges.form == "matrix":
            used.add(edges.roles["weight"])
        nodes = f"{counted(len(self.nodes), 'node')}, matched {matched}"
        parts = [edges.how, nodes, size, *self._said]
        if unused := [repr(title) for title in edges.columns if title not in used]:
            parts.append(f"not used: {', '.join(unused)}")
        self.reading = "; ".join(parts)
        self._notes.readings.append(f"{edges.title}: {self.reading}")
