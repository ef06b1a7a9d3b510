"""Reads a delay or a loss for each link, from a matrix or from a column of a list of edges.

A link is an ordered pair of agents, coded as sender * agents + receiver. Its value is the mean of
what the file lists for it, or else the key `missing`, converted to ms or to a probability.
"""

import re
from pathlib import Path

import numpy as np

from nashmesh.errors import BadKeyError, listing, suggest
from nashmesh.limits import MAX_LISTED_LINKS, MAX_MILLISECONDS
from nashmesh.scenario.files.columns import Column
from nashmesh.scenario.files.notes import Notes, counted
from nashmesh.scenario.files.tables import heading
from nashmesh.scenario.keys.faults import Delay, Loss
from nashmesh.scenario.networks.coordinates import longitudes_and_latitudes
from nashmesh.scenario.networks.edges import Edges, Keys
from nashmesh.scenario.networks.formats import read_edges
from nashmesh.scenario.networks.network_file import NetworkFile
from nashmesh.scenario.networks.nodes import Nodes
from nashmesh_core.arrays import Array
from nashmesh_topology.schedule import Indices, Schedule

_SCALES = {"s": 1000, "ms": 1, "us": 0.001, "km": 1 / 200, "fraction": 1, "percent": 0.01}
"""Factors from each unit to ms, or to a probability. Light in a fibre covers 200 km in 1 ms."""
_EARTH_RADIUS_KM = 6371.0
# The titles of columns that number or name the edges, and so measure nothing.
_IDENTIFIER = re.compile(
    r"(key|id|idx|index|label|name|number)$|^(unnamed|(edge|link)?(no|nr|#)?$)"
)
_DISTANCE = re.compile("km|kilomet|dist|len|weight")


class LinkValues:
    """Reads a fault's value for each link that it covers and that the network can have."""

    def __init__(
        self,
        fault: Delay | Loss,
        key: str,
        names: list[str],
        schedule: Schedule | None,
        shape: Indices | None,
        notes: Notes,
    ) -> None:
        """`shape` has the network's links if it is a fixed ring or star, and is otherwise None."""
        assert fault.per_link is not None
        self._fault, self._table, self._keys = fault, fault.per_link, Keys(fault.per_link, key)
        self._names, self._notes = names, notes
        self._links = _links(fault, key, names, schedule, shape)
        # Pairs that a fixed ring or star does not link need no value. One that the file gives is
        # still kept, since a stored sweep (a batch of runs) is recognised by a hash of them all.
        self._is_needed = np.isin(
            self._links, self._links if shape is None or fault.links else shape
        )
        self._said: list[str] = []  # remarks for the user on how the file was read

    @property
    def links(self) -> list[list[str]]:
        """The senders and receivers that the values are for, once those have been read."""
        ends = zip(*np.divmod(self._links, len(self._names)), strict=True)
        return [[self._names[sender], self._names[receiver]] for sender, receiver in ends]

    def from_network(self, file: NetworkFile) -> list[float]:
        edges, spent = file.edges, [*file.time_columns]
        if file.weights is not None and (file.weights == 1).all():  # as in an adjacency matrix
            spent.append(edges.roles["weight"])
        return self._read(edges, file.agents, edges.both_ways(file.keys), spent)

    def from_file(self, path: Path) -> list[float]:
        edges = read_edges(path, self._keys, self._names, self._notes)
        if self._table.rows == "hear":
            edges.ends = edges.ends[::-1]
        agents, how = Nodes(edges).agents(self._names, "Make them the same.", may_have_more=True)
        self._said += [edges.how, f"{counted(len(edges.ids), 'node')}, matched {how}"]
        return self._read(edges, agents, edges.both_ways(self._keys), [])

    def _read(
        self, edges: Edges, agents: Indices, both_ways: np.ndarray, spent: list[str]
    ) -> list[float]:
        """Return a value for each of `self._links`, after dropping unneeded links that have none.

        `agents` has each node's agent, or −1, and `both_ways` has a flag for each edge. `spent` has
        the titles of the columns that the network itself uses.
        """
        table, kind, ends = self._table, self._fault.kind, agents[edges.ends]
        title, listed = _values(edges, self._keys, table.column, table.unit, spent)
        if (suffix := re.search(r"[ (\[_](s|ms|us|km)[)\]]?'$", title)) and suffix[1] != table.unit:
            self._notes.warnings.append(
                f"{edges.title}: {title} is read as {table.unit}. If it is in {suffix[1]}, set "
                f"{self._keys.set(unit=suffix[1])}."
            )
        ends, listed = (
            np.hstack([ends, ends[::-1, both_ways]]),
            np.append(listed, listed[both_ways]),
        )
        codes = np.where((ends >= 0).all(axis=0), ends[0] * len(self._names) + ends[1], -1)
        values, is_listed = _means(self._links, codes, listed)
        if edges.form == "matrix" and (kind == "loss" or table.missing is None):
            values[~is_listed] = 0
            if kind == "delay" and (zeros := np.count_nonzero(~is_listed & self._is_needed)):
                self._notes.warnings.append(
                    f"{edges.title}: {counted(zeros, 'link')} with 0 will have no delay. If 0 "
                    f"means that it was not measured, give a value as {self._keys.place}.missing."
                )
        if table.missing is None:
            is_kept = self._is_needed | ~np.isnan(values)
            self._links, self._is_needed = self._links[is_kept], self._is_needed[is_kept]
            values = values[is_kept]
        self._fill_in(values, edges)

        values *= _SCALES[table.unit] / (2 if table.round_trip else 1)
        most, unit = (MAX_MILLISECONDS, " ms") if kind == "delay" else (1, "")
        if values.max() > most:
            problem = f"makes a {kind} of {values.max():g}{unit}, and the most is {most:,}."
            raise BadKeyError(f"{self._keys.place}.unit", f"{problem} Check it.")
        used, half = values[self._is_needed], "half of " if table.round_trip else ""
        self._said.append(
            f"the {kind} of {counted(len(used), 'link')} is {half}"
            f"{title}, as {table.unit}: {used.min():.4g} to {used.max():.4g}{unit}, with a "
            f"median of {np.median(used):.4g}"
        )
        unused = [repr(other) for other in edges.columns if repr(other) != title]
        if unused and table.path and edges.form != "matrix":
            self._said.append(f"not used: {', '.join(unused)}")
        self._notes.readings.append(f"{edges.title}: {'; '.join(self._said)}")
        return [float(f"{value:.12g}") for value in values]

    def _fill_in(self, values: Array, edges: Edges) -> None:
        """Replace each NaN in `values` by the key `missing`, or refuse if that is not given."""
        if not (is_missing := np.isnan(values)).any():
            return
        links = counted(np.count_nonzero(is_missing & self._is_needed), "link")
        missing = self._table.missing
        if missing is None:
            sender, receiver = self.links[is_missing.argmax()]
            undirected = f" If values hold both ways, set {self._keys.set(directed=False)}."
            may_be_undirected = self._table.path and edges.is_directed is None
            raise BadKeyError(
                f"{self._keys.place}.missing",
                f"{edges.title} has no value for {links}, such as from {sender!r} to {receiver!r}. "
                f"Give one here, in the same unit.{undirected if may_be_undirected else ''}",
            )
        values[is_missing] = missing
        self._said.append(f"{missing:g} for {links} without a value")


def _values(
    edges: Edges, keys: Keys, title: str | None, unit: str, spent: list[str]
) -> tuple[str, Array]:
    """Return what the values are called, and one for each edge, where NaN is none.

    A column in `spent` is used only if `title` names it.
    """
    if title is None and unit == "km" and (distances := _great_circles(edges)) is not None:
        return "the distance between its ends", distances
    titles = [name for name in edges.columns if name != edges.direction_column()]
    if (
        title is None
        and len(titles) == 1
        and titles[0] not in spent
        and _may_measure(edges, titles[0], unit)
    ):
        title = titles[0]
    if title is None or title not in titles:
        hint = suggest(title or "", titles) if titles else "It has no column beside the nodes."
        problem = f"should name a column of {edges.title}"
        if title is None and unit == "km":
            problem += ", since its nodes have no latitude and longitude"
        if title is None and len(titles) == 1:
            hint = f"Its only one, {titles[0]!r}, does not seem to hold values in {unit!r}."
        raise BadKeyError(f"{keys.place}.column", f"{problem}. {hint}")
    column = edges.columns[title]
    if isinstance(column, Column):
        column = column.reworded(
            lambda word: (
                ""
                if word.lower() in ("nan", "na")
                else word.removesuffix("%")
                if unit == "percent"
                else word
            )
        )
    values = column.required_numbers() if isinstance(column, Column) else column
    # Measurements mark a failure by a negative number, or by infinity.
    return "the matrix" if edges.form == "matrix" else repr(title), np.where(
        (values >= 0) & (values < np.inf), values, np.nan
    )


def _may_measure(edges: Edges, title: str, unit: str) -> bool:
    """Tell whether a file's only column can be taken for the values without being named."""
    if _IDENTIFIER.search(heading(title)) or (edges.has_titles and title == "column 1"):
        return False  # such as a multigraph's key, or the index that pandas writes
    # On a map, km usually asks for the distances between coordinates.
    return unit != "km" or edges.form != "graph" or bool(_DISTANCE.search(heading(title)))


def _great_circles(edges: Edges) -> Array | None:
    """Return each edge's great-circle length in km, or None if the nodes have no coordinates."""
    if (degrees := longitudes_and_latitudes(edges)) is None:
        return None
    (east, other_east), (north, other_north) = np.radians(degrees)[:, edges.ends]
    haversine = np.sin((north - other_north) / 2) ** 2
    haversine += np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    distances: Array = 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1)))
    return distances


def _links(
    fault: Delay | Loss,
    key: str,
    names: list[str],
    schedule: Schedule | None,
    shape: Indices | None,
) -> Indices:
    """Return the fault's links in order, each coded as sender * agents + receiver."""
    size, place_of = len(names), {name: place for place, name in enumerate(names)}
    named = [name for link in fault.links or [] for name in link]
    if fault.agent:
        named.append(fault.agent)
    if unknown := [repr(name) for name in dict.fromkeys(named) if name not in place_of]:
        raise BadKeyError(key.removesuffix(".per_link"), f"no player is called {listing(unknown)}.")
    if fault.links is not None:
        links = np.unique([place_of[a] * size + place_of[b] for a, b in fault.links])
    elif schedule is not None:
        links = np.unique(schedule.senders.astype(np.intp) * size + schedule.receivers)
    elif shape is not None and size * (size - 1) > MAX_LISTED_LINKS:
        links = shape
    else:
        links = np.arange(min(size**2, 2 * MAX_LISTED_LINKS))
    ends = np.array(np.divmod(links, size))
    is_meant = fault.agent is None or (ends == place_of[fault.agent]).any(axis=0)
    if len(links) - size > MAX_LISTED_LINKS or not (kept := (ends[0] != ends[1]) & is_meant).any():
        raise BadKeyError(
            key, f"needs a network that has from 1 to {MAX_LISTED_LINKS:,} links in all."
        )
    chosen: Indices = links[kept]
    return chosen


def _means(links: Indices, codes: Indices, values: Array) -> tuple[Array, np.ndarray]:
    """Return the mean of each link's values, or NaN, and whether the link was listed at all."""
    places = links.searchsorted(codes).clip(max=len(links) - 1)
    is_link = links[places] == codes
    known = is_link & ~np.isnan(values)
    counts = np.bincount(places[known], minlength=len(links))
    means = np.bincount(places[known], values[known], len(links)) / np.where(counts, counts, np.nan)
    return means, np.bincount(places[is_link], minlength=len(links)) > 0
