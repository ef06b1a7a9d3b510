"""Draws the largest dose (strength or length) of each kind of fault that each rule survives.

There is a panel for each kind, whose axis has the doses that can be tried, evenly spaced.
"""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nashmesh.report.style import COLOURS, legend_below, save, styled
from nashmesh.resilience.doses import LADDERS, Dose
from nashmesh.runs.csv_text import csv_text
from nashmesh_core.service.files import write_atomically

FILES = ("doses.csv", "doses.png", "doses.pdf")

_PANELS_IN_A_ROW = 4
_WIDTH_INCHES, _INCHES_FOR_A_RULE, _INCHES_FOR_A_PANEL = 9.0, 0.19, 0.65
_ENDINGS = {  # the legend's text, the marker and the colour, by what happens at the next dose
    None: ("survives all that was tried", ">", COLOURS[2]),
    "slow": ("then too slow", "o", COLOURS[4]),
    "wrong point": ("then a wrong point", "X", COLOURS[1]),
    "oscillation": ("then oscillates", "D", COLOURS[3]),
    "divergence": ("then diverges", "^", "#000000"),
    "no stop": ("then never stops", "s", COLOURS[0]),
    "error": ("then raises an error", "*", "#000000"),
    "refused": ("refused", "_", COLOURS[6]),
}


@styled
def draw_doses(doses: dict[str, list[Dose]], picture: Figure) -> None:
    """Each rule, by its label, is a row. Its bar ends at the largest dose that it survives."""
    kinds = [
        kind
        for kind in LADDERS
        if any(d.fault == kind for of_rule in doses.values() for d in of_rule)
    ]
    rows, columns = -(-len(kinds) // _PANELS_IN_A_ROW), min(len(kinds), _PANELS_IN_A_ROW)
    height = rows * (_INCHES_FOR_A_PANEL + _INCHES_FOR_A_RULE * len(doses)) + 0.35
    picture.set_size_inches(_WIDTH_INCHES, height)
    picture.set_layout_engine("constrained")
    for number, kind in enumerate(kinds):
        axes = picture.add_subplot(rows, columns, number + 1)
        _draw_panel(axes, kind, list(doses.values()))
        labels = [label[:30] if number % columns == 0 else "" for label in doses]
        axes.set_yticks(range(len(doses)), labels)
    seen = {dose.beyond for of_rule in doses.values() for dose in of_rule}
    endings = [look for beyond, look in _ENDINGS.items() if beyond in seen]
    handles = [
        Line2D([], [], marker=mark, color=colour, linestyle="") for _, mark, colour in endings
    ]
    legend_below(picture, handles, [words for words, *_ in endings])


def _draw_panel(axes: Axes, kind: str, rules: list[list[Dose]]) -> None:
    rungs = [0, *LADDERS[kind].rungs]
    for row, doses in enumerate(rules):
        for dose in (found for found in doses if found.fault == kind):
            _, marker, colour = _ENDINGS[dose.beyond]
            axes.barh(row, end := rungs.index(dose.dose), height=0.5, color="#b9c4cc", zorder=2)
            axes.plot(end, row, marker=marker, color=colour, markersize=6, zorder=3)
    axes.set_xticks(range(len(rungs)), [_short(rung) for rung in rungs], fontsize=7.5)
    axes.set(xlim=(-0.4, len(rungs) - 0.6), ylim=(len(rules) - 0.4, -0.6))
    axes.set_title(f"{kind}: {LADDERS[kind].unit}", fontsize=9)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")


def _short(dose: float) -> str:
    return f"{dose:.0e}".replace("e-0", "e-") if 0 < dose < 0.01 else f"{dose:g}"


def write_doses(doses: dict[str, list[Dose]], folder: Path) -> None:
    rows = [[label, *dose] for label, of_rule in doses.items() for dose in of_rule]
    write_atomically(folder / FILES[0], csv_text([["rule", *Dose._fields], *rows]))
    draw_doses(doses, picture := Figure())
    for name in FILES[1:]:
        save(picture, folder / name)
