"""Draws a result of a sweep, such as the rounds taken, against one of the keys that it varies."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nashmesh.report.lines import Labels, Look, Looks
from nashmesh.sweeps.grid import label
from nashmesh.sweeps.statistics import Quartiles, labels_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Points = list[tuple[Any, Quartiles]]
"""Values of the key, each with the result there."""

_WIDE_RANGE = 20  # an axis is logarithmic if its largest value is over this many times its least
_CATEGORY_WIDTH = 0.5  # the points at one category are spread this wide, so that none is hidden
_MARKER_POINTS = 5  # the gap between the markers of lines that are infinite at the same place
_ABOVE_THE_FRAME = 1.04


def lines_against(
    key: str, cells: Sequence[dict[str, Any]], results: Sequence[Quartiles]
) -> dict[Labels, Points]:
    """Return a line for each combination of the other keys. `cells` has each result's settings."""
    lines: defaultdict[Labels, Points] = defaultdict(list)
    for values, result in zip(cells, results, strict=True):
        others = {name: value for name, value in values.items() if name != key}
        lines[labels_of(others)].append((values.get(key, ""), result))
    return dict(lines)


def draw_results(axes: "Axes", lines: dict[Labels, Points], looks: Looks) -> None:
    """Draw medians with their quartiles. An infinite median is a marker above the frame."""
    values = [value for value, _ in next(iter(lines.values()))]
    is_numeric = all(type(value) in (int, float) and np.isfinite(value) for value in values)
    places = np.array(values if is_numeric else range(len(values)), dtype=float)
    order = places.argsort()
    for number, (labels, points) in enumerate(lines.items()):
        shift = 0 if is_numeric else _CATEGORY_WIDTH * ((number + 0.5) / len(lines) - 0.5)
        figures = np.array([result for _, result in points])[order]
        x, look = places[order] + shift, looks.of(labels, is_curve=False)
        _draw_line(axes, x, figures, look)
        if len(beyond := x[np.isinf(figures[:, 1])]):
            aside = is_numeric * _MARKER_POINTS * (number - (len(lines) - 1) / 2)
            _draw_infinite(axes, beyond, look, aside)
    medians = np.array([result.median for points in lines.values() for _, result in points])
    if np.isinf(medians).any():
        axes.text(-0.03, _ABOVE_THE_FRAME, "∞", transform=axes.transAxes, ha="right", va="center")
    if _is_wide(medians[np.isfinite(medians)]):
        axes.set_yscale("log")
    if not is_numeric:
        texts = [label(value)[:20] for value in values]
        axes.set_xticks(places, texts, rotation=20 * (len("".join(texts)) > 36), parse_math=False)
    elif _is_wide(places):
        axes.set_xscale("log")


def _draw_line(
    axes: "Axes", x: np.ndarray[Any, Any], figures: np.ndarray[Any, Any], look: Look
) -> None:
    low, median, high = np.where(np.isfinite(figures), figures, np.nan).T
    axes.plot(x, median, **look)
    axes.vlines(x, np.fmin(low, median), np.fmax(high, median), color=look["color"], linewidth=1)


def _draw_infinite(axes: "Axes", x: np.ndarray[Any, Any], look: Look, aside_points: float) -> None:
    from matplotlib.transforms import ScaledTranslation

    axes.update_datalim(np.column_stack([x, x]), updatey=False)
    aside = ScaledTranslation(aside_points / 72, 0, axes.figure.dpi_scale_trans)
    markers = look | {"label": "_infinite", "linestyle": "", "clip_on": False}
    axes.plot(
        x, [_ABOVE_THE_FRAME] * len(x), transform=axes.get_xaxis_transform() + aside, **markers
    )


def _is_wide(values: np.ndarray[Any, Any]) -> bool:
    return bool(len(values) and values.min() > 0 and values.max() > _WIDE_RANGE * values.min())
