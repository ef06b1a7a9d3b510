"""Turns faults into marks for a plot: a span of rounds to shade, a colour and a short label."""

from typing import Any

from nashmesh.errors import listing
from nashmesh.scenario.keys import faults as tables

_MOST_MARKS = 200
_COLOURS = {"crash": "#d55e00", "pause": "#e69f00", "partition": "#7b5ea7"}
_GREY = "#707070"


def is_marked(fault: tables.FaultTable) -> bool:
    """A fault that lasts the whole run is not marked, since it would only grey everything."""
    return fault.start > 0 or fault.stop is not None


def marks(faults: list[tables.FaultTable]) -> list[dict[str, Any]]:
    marked = [fault for fault in faults if is_marked(fault)]
    return [*map(mark_of, marked[-_MOST_MARKS:])]


def mark_of(fault: tables.FaultTable) -> dict[str, Any]:
    rounds = {"start": fault.start, "stop": fault.stop}
    return {"kind": fault.kind, **rounds, "label": _label(fault), "colour": colour_of(fault)}


def colour_of(fault: tables.FaultTable) -> str:
    return _COLOURS.get(fault.kind, _GREY)


def _label(fault: tables.FaultTable) -> str:
    if isinstance(fault, tables.Crash):
        return f"{fault.service or fault.agent or 'all'} killed"
    if isinstance(fault, tables.Pause):
        return f"{fault.agent or 'all'} paused"
    if isinstance(fault, tables.Partition):
        return f"split: {listing(fault.groups[0], most=3)}"
    if isinstance(fault, tables.Loss) and isinstance(fault.probability, float):
        ends = sorted({name for link in fault.links or [] for name in link})
        if fault.probability == 1 and len(ends) == 2:
            return f"{ends[0]}–{ends[1]} cut"
        return f"{100 * fault.probability:.3g}% loss"
    return fault.kind
