"""Curves on the user's own axes, in the user's own style."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from nashmesh.errors import InputError
from nashmesh.report.curves import Curve, checked_columns, draw_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    groups: Sequence[tuple[str, Sequence[Curve]]], x: str, y: str | None, axes: "Axes | None"
) -> "Axes":
    curves = [curve for _, own in groups for curve in own if len(curve["round"])]
    if not curves:
        raise InputError("There is nothing to plot: no run has left a sample.")
    x, y = checked_columns(curves, x, y)
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(figsize=(6.4, 3.8), layout="constrained")[1]
    # Matplotlib reads $ as maths, and hides a label that starts with _.
    named = [
        ((" " * label.startswith("_")) + label.replace("$", r"\$"), own) for label, own in groups
    ]
    draw_curves(axes, named, x, y)
    if axes.get_legend_handles_labels()[1]:
        axes.legend()
    return axes
