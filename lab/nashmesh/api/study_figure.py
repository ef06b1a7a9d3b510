"""Lays a sweep's lines out for a paper: a column wide, with the legend clear of the lines."""

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from nashmesh.api.plotting import literal
from nashmesh.errors import InputError
from nashmesh.report.lines import Labels, Looks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

Data = TypeVar("Data")

_COLUMN_INCHES, _PAGE_INCHES = 3.5, 7.16  # as in the IEEE's two-column format
_PLOT_INCHES, _LEGEND_ROW_INCHES = 2.3, 0.17
_FONT_POINTS = 8
_TITLE_POINTS = 11  # above the frame, to clear the markers of infinite results
_LETTERS_PER_INCH, _LETTERS_OF_A_HANDLE = 15, 8
_PANELS_IN_A_ROW, _MOST_PANELS = 3, 12


def draw_study(
    lines: dict[Labels, Data],
    draw: Callable[["Axes", dict[Labels, Data], Looks], None],
    axes: "Axes | None",
    has_panels: bool,
) -> "Axes":
    """Draw the lines, each of which has a label for every key, and return the first axes.

    With `has_panels`, the first label names the line and the others choose its panel. `draw` puts
    one panel's lines on its axes. Axes that the user gives keep their layout.
    """
    panels: defaultdict[str, dict[Labels, Data]] = defaultdict(dict)
    for labels, data in lines.items():
        labels = tuple(map(literal, labels))
        title, line_labels = (", ".join(labels[1:]), labels[:1]) if has_panels else ("", labels)
        panels[title][line_labels] = data
    looks = Looks([labels for panel in panels.values() for labels in panel])
    if len(panels) > (most := _MOST_PANELS if axes is None else 1):
        raise InputError(f"panels: these are {len(panels)}, and there is room for {most}.")
    if axes is not None:
        draw(axes, next(iter(panels.values())), looks)
        if entries := looks.legend():
            earlier = axes.get_legend()
            axes.legend(handles=[*(earlier.get_lines() if earlier else []), *entries])
        return axes
    return _draw_new_figure(panels, draw, looks)


def _draw_new_figure(
    panels: dict[str, dict[Labels, Data]],
    draw: Callable[["Axes", dict[Labels, Data], Looks], None],
    looks: Looks,
) -> "Axes":
    from matplotlib import pyplot

    width = _COLUMN_INCHES if len(panels) == 1 else _PAGE_INCHES
    rows = -(-len(panels) // _PANELS_IN_A_ROW)
    columns = -(-len(panels) // rows)
    legend_columns = _legend_columns(entries := looks.legend(), width)
    height = rows * _PLOT_INCHES + -(-len(entries) // legend_columns) * _LEGEND_ROW_INCHES
    with pyplot.rc_context({"font.size": _FONT_POINTS, "lines.linewidth": 1.1}):
        picture = pyplot.figure(figsize=(width, height), layout="constrained")
        for number, (title, lines) in enumerate(panels.items()):
            first = picture.axes[0] if number else None
            axes = picture.add_subplot(rows, columns, number + 1, sharey=first)
            draw(axes, lines, looks)
            axes.set_title(title, fontsize=_FONT_POINTS, pad=_TITLE_POINTS)
            axes.tick_params(which="both", labelsize=_FONT_POINTS, labelleft=not number % columns)
            axes.yaxis.label.set_visible(not number % columns)
        if entries:
            entries = looks.legend()  # again, for the widths of this style
            place = {"ncols": legend_columns, "frameon": False, "handlelength": 2.8}
            picture.legend(handles=entries, loc="outside lower center", **place)
    return picture.axes[0]


def _legend_columns(entries: "list[Line2D]", inches: float) -> int:
    """Return the fewest columns that still give the legend as few rows as the width allows."""
    widest = max((len(str(entry.get_label())) for entry in entries), default=0)
    fitting = max(1, int(inches * _LETTERS_PER_INCH // (widest + _LETTERS_OF_A_HANDLE)))
    rows = -(-len(entries) // fitting)
    return -(-len(entries) // rows) if rows else 1
