"""Recognises two layouts of contact traces, which record when pairs of devices were in range.

The CRAWDAD archive's Haggle traces have a row for each contact. The ONE, a network simulator,
writes an `up` and a `down` event for each, which are paired here.
"""

import re
from dataclasses import replace

import numpy as np

from nashmesh.scenario.files.columns import Column, is_number
from nashmesh.scenario.files.notes import Notes, counted
from nashmesh.scenario.files.tables import Table
from nashmesh.scenario.networks.edge_table import by_order
from nashmesh.scenario.networks.edges import ENDS, Edges

INTERVALS = [*ENDS, "start", "end"]

_BEGINS_AS_A_NUMBER = re.compile("-?[0-9]")
_MESSAGE_EVENTS = ("C", "S", "DE", "A", "DR", "R")  # these events of the ONE change no link


def is_crawdad(table: Table) -> bool:
    """Tell whether the rows are `id1 id2 start end count gap`, as in the Haggle traces.

    The count numbers a pair's contacts, and the first of those has no gap before it.
    """
    if table.width != 6:
        return False
    # Only most rows need fit, so that a trace with a faulty row is still recognised as one, and
    # the error can name that row's line.
    if any(table.column(i).where(_BEGINS_AS_A_NUMBER.match).mean() <= 0.5 for i in (5, 4, 3, 2)):
        return False
    start, end, count, gap = (table.column(index).rough_numbers() for index in range(2, 6))
    signs = [~(start > end), count == np.floor(count), gap[count <= 1] == 0]
    return all(2 * np.count_nonzero(sign) > len(sign) for sign in signs)


def is_one_trace(table: Table) -> bool:
    """Tell whether some row is `time CONN a b up`, as the ONE simulator writes it."""
    if table.width < 5 or "CONN" not in map(str.upper, table.column(1).words):
        return False
    return not {"up", "down"}.isdisjoint(map(str.lower, table.column(4).words))


def one_contacts(table: Table, names: list[str] | None, notes: Notes) -> Edges:
    """Return a contact for each `up` event of the ONE simulator, which lasts until its `down`."""
    kinds = table.column(1).reworded(str.upper)
    is_link = kinds.where("CONN".__eq__)
    is_event = is_link | kinds.where(_MESSAGE_EVENTS.__contains__)
    is_header = ~np.logical_or.accumulate(is_event | table.column(0).where(is_number))
    for row in np.flatnonzero(~is_event & ~is_header)[:1].tolist():
        table.fail(row, "is no event of the ONE simulator, such as 0 CONN a b up. Remove it.")
    how = f"the ONE simulator's events, {table.how}"
    if others := np.count_nonzero(is_event & ~is_link):
        how += f", without {counted(others, 'line')} about messages"
    table = table.rows(is_link)
    events = by_order(table, ["", "", *ENDS], names)
    times, states = table.column(0), table.column(4).reworded(str.lower)
    for row in np.flatnonzero(~states.where(("up", "down").__contains__))[:1].tolist():
        table.fail(row, f"should say up or down after its two nodes, not {states[row]!r:.40}.")
    ups, downs = _paired(table, events, times, states, notes)

    def times_of(rows: list[int]) -> Column:
        return replace(times, codes=times.codes[rows], place=lambda edge: table.place(rows[edge]))

    columns = {"up": times_of(ups), "down": times_of(downs)}
    return replace(
        events,
        how=how,
        ends=events.ends[:, ups],
        place=columns["up"].place,
        columns={**columns},
        roles={"start": "up", "end": "down"},
        is_directed=False,
    )


def _paired(
    table: Table, events: Edges, times: Column, states: Column, notes: Notes
) -> tuple[list[int], list[int]]:
    """Return the rows in which each contact begins and ends.

    Traces of real devices have a contact from each side, and those overlap. So a `down` ends the
    contact that names the nodes in its own order, and only failing that the reverse one.
    """
    seconds = times.required_numbers()
    for row in np.flatnonzero(np.isnan(seconds))[:1].tolist():
        table.fail(row, "has no time. Fill it in, or remove the row.")
    order, is_up = seconds.argsort(kind="stable").tolist(), states.where("up".__eq__).tolist()
    senders, receivers = events.ends.tolist()
    interfaces = table.column(5).codes.tolist() if table.width > 5 else [0] * len(table)
    open_since: dict[tuple[int, int, int], int] = {}
    end_of, strays = {}, []
    for row in order:
        a, b, interface = senders[row], receivers[row], interfaces[row]
        if is_up[row]:
            open_since.setdefault((a, b, interface), row)
        elif (link := (a, b, interface)) in open_since or (link := (b, a, interface)) in open_since:
            end_of[open_since.pop(link)] = row
        else:
            strays.append(row)
    for rows, event, fate in (
        (strays, "down", "with no up before it, which is passed over"),
        ([*open_since.values()], "up", "with no down after it, which lasts to the last event"),
    ):
        if rows:
            notes.warnings.append(
                f"{table.title}: {table.place(rows[0])}: has {event!r} {fate} "
                f"({len(rows):,} in all)."
            )
    end_of |= dict.fromkeys(open_since.values(), order[-1])
    ups = sorted(end_of)
    return ups, [end_of[row] for row in ups]
