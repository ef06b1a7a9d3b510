"""Matches a network file's nodes to the agents: by name, or else in the order of their ids."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from nashmesh.errors import InputError, listing, suggest
from nashmesh.scenario.files.columns import is_number
from nashmesh.scenario.keys.fields import is_name
from nashmesh.scenario.networks.edges import Edges
from nashmesh_topology.schedule import Indices

_LABELS = ("label", "name")


class Nodes:
    """All or some of a file's nodes, in the order of their ids."""

    def __init__(self, edges: Edges, chosen: Indices | None = None) -> None:
        places = range(len(edges.ids)) if chosen is None else chosen.tolist()
        self._edges, self._places = edges, sorted(places, key=lambda i: _natural(edges.ids[i]))
        self._ids = [edges.ids[place] for place in self._places]
        self._labels = [
            [edges.nodes[key][place] for place in self._places]
            for key in _LABELS
            if key in edges.nodes
        ]

    def __len__(self) -> int:
        return len(self._ids)

    def names(self) -> list[str]:
        """Return a player's name for each node. A label that is used twice gets the node's id."""
        labels = [
            text if is_name(text) else "".join(filter(str.isprintable, text))
            for text in [*self._labels, self._ids][0]
        ]
        times = Counter(labels)
        return [
            label
            if times[label] == 1 and is_name(label)
            else f"{label:.40} {id_ if len(id_) < 20 and is_name(id_) else number}".strip()
            for number, (label, id_) in enumerate(zip(labels, self._ids, strict=True))
        ]

    def agents(
        self, names: list[str], fix: str, may_have_more: bool = False
    ) -> tuple[Indices, str]:
        """Return each node's index in `names`, or −1, and words on how they were matched.

        `fix` is the advice to give if the counts differ. With `may_have_more`, a file that names
        every agent may have other nodes too.
        """
        agents, how = self._match(names, fix, may_have_more)
        of_all = np.full(len(self._edges.ids), -1)
        of_all[self._places] = agents
        return of_all, how

    def _match(self, names: list[str], fix: str, may_have_more: bool) -> tuple[list[int], str]:
        for spell in (str, str.casefold):
            place_of = {spell(name): place for place, name in enumerate(names)}
            for labels in self._namings():
                agents = [place_of.get(spell(label), -1) for label in labels]
                found = [agent for agent in agents if may_have_more is False or agent >= 0]
                if sorted(found) == [*range(len(names))]:
                    return agents, "by name"
        counts = f"The file has {len(self):,} nodes, and the game has {len(names):,} agents."
        self._refuse_near_misses(names, counts if len(self) != len(names) else "")
        if len(self) != len(names):
            raise InputError(f"{self._edges.title}: {counts} {fix}")
        in_file = self.names()
        pairs = [f"{in_file[i]!r} is {names[i]!r}" for i in sorted({0, len(self) - 1})]
        how = "by position" if are_positions(self._ids) else "in the order of their ids"
        return [*range(len(self))], f"{how} ({', '.join(pairs)})"

    def _namings(self) -> Iterator[list[str]]:
        """Yield each list of words that might be the nodes' names, with a word for each node."""
        yield from self._labels
        if self._edges.has_ids:
            yield self._ids
        if self._labels or self._edges.has_ids:
            yield self.names()

    def _refuse_near_misses(self, names: list[str], counts: str) -> None:
        """Refuse a file that names only some of the players, since the rest are likely misspelt."""
        known = set(names)
        for labels in self._namings():
            if not any(label in known and not is_number(label) for label in labels):
                continue
            present = set(labels)
            absent = [name for name in names if name not in present]
            if absent and len(self) > len(names):  # then most unknown labels are not typos
                hint = suggest(absent[0], [label for label in labels if label not in known])
                raise InputError(
                    f"{self._edges.title}: the player {absent[0]!r} is not in the file. {hint}"
                )
            for place, label in zip(self._places, labels, strict=True):
                if label not in known:
                    problem = f"no player is called {label!r}. {suggest(label, absent or names)}"
                    self._fail(place, f"{problem} {counts}".strip())
            twice = f"Two nodes are {Counter(labels).most_common(1)[0][0]!r}."
            lacking = f"It lacks {listing([*map(repr, absent)])}." if absent else twice
            raise InputError(f"{self._edges.title}: {counts} {lacking}".replace("  ", " "))

    def _fail(self, node: int, problem: str) -> None:
        edges = self._edges
        if edges.form == "table":
            edges.fail(int((edges.ends == node).any(axis=0).argmax()), problem)
        raise InputError(f"{edges.title}: {problem}")


def are_positions(words: list[str]) -> bool:
    """Return whether the words count up in steps of one, from 0 or from 1."""
    return any(words == [*map(str, range(first, first + len(words)))] for first in (0, 1))


def _natural(id_: str) -> list[tuple[int, str]]:
    """Return a key for sorting ids, by which n2 comes before n10."""
    if re.fullmatch("-?[0-9]{1,30}", id_):
        return [(int(id_), "")]
    parts = re.findall("([0-9]{0,30})([^0-9]*)", id_)
    return [(int(number) if number else 10**30, text) for number, text in parts[:-1]]
