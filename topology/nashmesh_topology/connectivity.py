"""Whether, and over how many rounds, a graph sequence connects everyone."""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from nashmesh_core.protocol.shares import Network
from nashmesh_topology.graphs import GraphSequence
from nashmesh_topology.schedule import Indices, Schedule

_SAMPLED_ROUNDS = 512
_EDGES_AT_ONCE = 2**18
_WINDOWS_TRIED = 4


class DisconnectedError(ValueError):
    """Nothing from the `unheard` nodes ever reaches the `deaf` ones."""

    def __init__(self, deaf: list[int], unheard: list[int]) -> None:
        super().__init__(f"{deaf} never hear from {unheard}")
        self.deaf = deaf
        self.unheard = unheard


def connectivity_interval(network: Network) -> int:
    """Return the least B such that the edges of any B rounds in a row are strongly connected."""
    sequence, size = GraphSequence(network), network.size
    if network.kind == "function":  # all that can be done is to look at its first rounds
        rounds, *ends = sequence.edges_of_rounds(0, _SAMPLED_ROUNDS)
        schedule = Schedule.of_contacts(_SAMPLED_ROUNDS, rounds, np.array(ends), None)
    elif sequence.schedule is not None:
        schedule = sequence.schedule
    else:
        return 1  # every graph of a built-in family is strongly connected

    # A window is `width` rounds in a row. All windows that begin from round `first` to `last`
    # contain the rounds from `last` up to `first + width`, so if those are connected, all are.
    # Otherwise `width` grows to suit a few such ranges' first windows, and each range is halved.
    firsts, lasts, width = np.array([0]), np.array([schedule.period - 1]), 1
    while (is_open := ~_are_connected(size, schedule, lasts, firsts + width)).any():
        firsts, lasts = firsts[is_open], lasts[is_open]
        for first in firsts[:: 1 + len(firsts) // _WINDOWS_TRIED].tolist():
            width = _width_from(size, schedule, first, width)
        middles = (firsts + lasts) // 2
        firsts, lasts = np.append(firsts, middles + 1), np.append(middles, lasts)
        firsts, lasts = firsts[firsts <= lasts], lasts[firsts <= lasts]
    return width


def components(size: int, senders: NDArray[np.integer], receivers: NDArray[np.integer]) -> Indices:
    """Return the number of each node's strongly connected component."""
    from scipy.sparse import coo_array, csgraph  # slow to load, so only where it is needed

    graph = coo_array((np.ones(len(senders), dtype=bool), (senders, receivers)), (size, size))
    labels: Indices = csgraph.connected_components(graph, connection="strong")[1].astype(np.intp)
    return labels


def crossing_rounds(sequence: GraphSequence) -> int:
    """Return a number of rounds within which news from any node, sent at any time, reaches all.

    The graphs must repeat. It adds the rounds that news takes to reach node 0, and to spread from
    there, and up to a period of waiting. The first is found by flooding backwards in time.
    """
    schedule, size = sequence.schedule, sequence.network.size
    if schedule is None:
        schedule = Schedule(np.array([0, len((edges := sequence.edges(0)).senders)]), *edges)
    period, ends = schedule.period, (schedule.senders, schedule.receivers)
    rounds, busy = period - 1, np.flatnonzero(np.diff(schedule.starts)).tolist()
    for backwards in (False, True):
        is_reached, (sources, targets) = np.arange(size) == 0, ends[::-1] if backwards else ends
        order = busy[::-1] if backwards else busy
        for cycle, k in ((cycle, k) for cycle in range(size) for k in order):
            in_round = slice(schedule.starts[k], schedule.starts[k + 1])
            is_reached[targets[in_round][is_reached[sources[in_round]]]] = True
            if is_reached.all():
                rounds += (size > 1) * (cycle * period + (period - k if backwards else k + 1))
                break
    return rounds


def _are_connected(
    size: int, schedule: Schedule, firsts: Indices, stops: Indices
) -> NDArray[np.bool_]:
    """Return whether the edges of each range of rounds are strongly connected.

    Many ranges are tried at once, as one graph with its own nodes for each.
    """
    edges = schedule.edges_before(stops) - schedule.edges_before(firsts)
    are_connected, tried = np.full(len(firsts), size == 1), np.flatnonzero(edges >= size)
    for batch in np.split(
        tried, np.flatnonzero(np.diff(edges[tried].cumsum() // _EDGES_AT_ONCE)) + 1
    ):
        if len(batch):
            ranges, places = schedule.spans(firsts[batch], stops[batch])
            ranges *= size
            ends = ranges + schedule.senders[places], ranges + schedule.receivers[places]
            shape = len(batch), size
            are_connected[batch] = _all_reached(shape, *ends) & _all_reached(shape, *ends[::-1])
    return are_connected


def _all_reached(shape: tuple[int, int], senders: Indices, receivers: Indices) -> NDArray[np.bool_]:
    """Return whether the first node of each graph reaches all the others.

    It does without scipy, which takes longer to load than this takes for a million edges.
    """
    is_reached = np.zeros(shape, dtype=bool)
    is_reached[:, 0], flat = True, is_reached.reshape(-1)
    while (is_spent := flat[senders]).any():
        flat[receivers[is_spent]] = True
        is_left = ~flat[receivers]
        senders, receivers = senders[is_left], receivers[is_left]
    return np.asarray(is_reached.all(axis=1))


def _width_from(size: int, schedule: Schedule, first: int, least: int) -> int:
    """Return the width of the shortest connected window from `first`, or `least` if more."""

    def is_connected(width: int) -> bool:
        return bool(_are_connected(size, schedule, np.array([first]), np.array([first + width])))

    enough = least
    while not is_connected(enough):
        if enough >= schedule.period:
            raise _disconnection(size, schedule)
        least, enough = enough + 1, min(2 * enough, schedule.period)
    return least + bisect_left(range(least, enough), True, key=is_connected)


def _disconnection(size: int, schedule: Schedule) -> DisconnectedError:
    """Return the error that names the smallest strongly connected part that hears no other."""
    labels = components(size, schedule.senders, schedule.receivers)
    senders, receivers = labels[schedule.senders], labels[schedule.receivers]
    sizes = np.bincount(labels).astype(float)
    sizes[receivers[senders != receivers]] = np.inf  # those parts hear another
    is_deaf = labels == labels[sizes[labels].argmin()]
    return DisconnectedError(np.flatnonzero(is_deaf).tolist(), np.flatnonzero(~is_deaf).tolist())
