"""Draws the error or the residual against rounds, time or work, for single runs and over seeds."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from nashmesh.errors import InputError, suggest
from nashmesh.report.lines import Look
from nashmesh_core.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curve = Mapping[str, Array]
"""One run's samples: an array for each column, named as in EFFORTS (x axes) and MEASURES (y)."""

EFFORTS = {
    "round": "round",
    "seconds": "seconds",
    "payload_bytes": "payload bytes",
    "gradient_evaluations": "gradient evaluations",
}
MEASURES = {
    "error": "error ‖x − x*‖∞",
    "residual": "residual ‖x − Π[x − F(x)]‖∞",
    "disagreement": "disagreement maxᵢ ‖zᵢ − x‖∞",
    "change": "step change maxᵢ ‖zᵢᵏ − zᵢᵏ⁻¹‖∞",
}
_ALSO_CALLED = {"rounds": "round", "time": "seconds"}
_POINTS = 200


def best_measure(curves: Sequence[Curve]) -> str:
    return "error" if all(np.isfinite(curve["error"]).any() for curve in curves) else "residual"


def draw_curves(
    axes: "Axes", groups: Sequence[tuple[Look, Sequence[Curve]]], x: str, y: str
) -> None:
    """A line for each group: its one run, or the median of its runs within their quartiles."""
    for look, curves in groups:
        efforts, low, median, high = _quartiles(curves, x, y)
        (line,) = axes.plot(efforts, median, **look)
        if len(curves) > 1:
            axes.fill_between(efforts, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    axes.set(xlabel=EFFORTS[x], ylabel=MEASURES[y])
    if any((curve[y] > 0).any() for _, curves in groups for curve in curves):
        axes.set_yscale("log")


def checked_columns(curves: Sequence[Curve], x: str, y: str | None) -> tuple[str, str]:
    """Return the columns that the user's x and y mean. Refuse one that the curves lack."""
    x, y = _ALSO_CALLED.get(x, x), y or best_measure(curves)
    for argument, name, known in (("x", x, EFFORTS), ("y", y, MEASURES)):
        choices = [column for column in known if all(column in curve for curve in curves)]
        if name not in choices:
            raise InputError(f"{argument} cannot be {name!r}. {suggest(str(name), choices)}")
        if not any(np.isfinite(curve[name]).any() for curve in curves):
            other = 'y="residual"' if name == "error" else 'x="round"'
            raise InputError(f"{argument}: no {name} is known for these runs. Use {other}.")
    return x, y


def _quartiles(curves: Sequence[Curve], x: str, y: str) -> tuple[Array, ...]:
    """Return a grid of x up to where the median run ended, and the three quartiles of y on it.

    Each run is interpolated in log y. One that ended sooner keeps its last value.
    """
    if len(curves) == 1:
        values = np.where((curves[0][y] > 0) & (curves[0][y] < np.inf), curves[0][y], np.nan)
        return curves[0][x], values, values, values
    known = [(curve[x][kept], curve[y][kept]) for curve in curves if (kept := curve[y] >= 0).any()]
    if not known:
        return (np.zeros(0),) * 4
    least = min((values[values > 0].min(initial=1.0) for _, values in known))
    efforts = np.linspace(0, np.median([xs[-1] for xs, _ in known]), _POINTS)
    logs = [np.interp(efforts, xs, np.log(values.clip(least, 1e100))) for xs, values in known]
    return efforts, *np.exp(np.quantile(logs, [0.25, 0.5, 0.75], axis=0))
