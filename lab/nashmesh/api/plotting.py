"""Draws the curves for `Result.plot`, on the user's axes and in the user's matplotlib style."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nashmesh.api.table import Table
from nashmesh.errors import InputError
from nashmesh.report.curves import EFFORTS, Curve, checked_columns, draw_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED_AGENTS = 10  # which is how many colours there are


def plot(
    groups: Sequence[tuple[str, Sequence[Curve]]], x: str, y: str | None, axes: "Axes | None"
) -> "Axes":
    x, y = columns_to_plot([curve for _, curves in groups for curve in curves], x, y)
    axes = axes or _new_axes()
    draw_curves(axes, [({"label": literal(label)}, curves) for label, curves in groups], x, y)
    return _with_legend(axes)


def columns_to_plot(curves: Sequence[Curve], x: str, y: str | None) -> tuple[str, str]:
    if not (sampled := [curve for curve in curves if len(curve["round"])]):
        raise InputError("There is nothing to plot: no run has left a sample.")
    return checked_columns(sampled, x, y)


def plot_recorded(
    labels: list[str], runs: Sequence[tuple[Table, Curve]], x: str, name: str, axes: "Axes | None"
) -> "Axes":
    """Draw what a rule recorded under `name`, with a line for each agent and entry.

    Each run is given as its recorded rows and its curve, which converts rounds to `x`. The colours
    tell agents apart if there is one run with few agents, and otherwise they tell runs apart.
    """
    x, _ = checked_columns([curve for _, curve in runs], x, "change")
    axes = axes or _new_axes()
    colours: dict[str, Any] = {}
    for label, (table, curve) in zip(labels, runs, strict=True):
        series: defaultdict[tuple[str, int], list[tuple[int, float]]] = defaultdict(list)
        for row in table:
            for entry, value in enumerate(np.ravel(row["value"])):
                series[row["agent"], entry].append((row["round"], value))
        is_crowd = len({agent for agent, _ in series}) > _MOST_NAMED_AGENTS
        for (agent, _), points in series.items():
            group = label if len(runs) > 1 or is_crowd else agent
            rounds, values = np.array(points).T
            style = {"color": colours[group]} if group in colours else {"label": literal(group)}
            (line,) = axes.plot(np.interp(rounds, curve["round"], curve[x]), values, **style)
            colours[group] = line.get_color()
    axes.set(xlabel=EFFORTS[x], ylabel=literal(name))
    return _with_legend(axes)


def _new_axes() -> "Axes":
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, 3.8), layout="constrained")[1]


def literal(label: str) -> str:
    """Escape a label, since matplotlib reads $ as maths and hides a label that starts with _."""
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")


def _with_legend(axes: "Axes") -> "Axes":
    if axes.get_legend_handles_labels()[1]:
        axes.legend()
    return axes
