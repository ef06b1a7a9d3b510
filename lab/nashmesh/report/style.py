"""The matplotlib style of every figure: fit for a paper, and safe for any characters in a name."""

import io
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"]
_WIDTH_INCHES = 9.0
_STYLE: Any = {
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
    "svg.fonttype": "none",
    "text.parse_math": False,  # a $ in a name is text
}


def styled(draw: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    @wraps(draw)
    def in_style(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with mpl.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Data has no positive values")
            return draw(*arguments, **keywords)

    return in_style


def figure(
    rows: int, columns: int, height: float, shares_y: bool = False
) -> tuple[Figure, list[Axes]]:
    picture = Figure((_WIDTH_INCHES, height), layout="constrained")
    return picture, list(picture.subplots(rows, columns, squeeze=False, sharey=shares_y).flat)


def legend_below(picture: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    labels = [text if len(text) <= 60 else f"{text[:59]}…" for text in labels]
    columns = max(1, min(len(labels), 130 // (max(map(len, labels)) + 8)))
    picture.legend(handles, labels, loc="outside lower center", ncols=columns)


@styled
def save(picture: Figure, target: Path | io.StringIO) -> None:
    # Matplotlib writes log ticks as maths, which is off here.
    for axes in picture.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                low, high = axis.get_view_interval()
                axis.set_major_formatter(FuncFormatter(_power))
                axis.set_minor_formatter(
                    FuncFormatter(lambda v, _, few=high < 8 * low: f"{v:g}" if few else "")
                )
    if isinstance(target, Path):
        _save_file(picture, target)
        picture.set_layout_engine("none")  # the next format needs no second layout
    else:
        picture.savefig(
            target, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )


def _save_file(picture: Figure, path: Path) -> None:
    """Save it, and warn of characters that the font lacks. For an SVG, a browser finds a font."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        picture.savefig(path)
    codes = re.findall(r"Glyph (\d+)", " ".join(str(warning.message) for warning in caught))
    if missing := "".join(dict.fromkeys(chr(int(code)) for code in codes)):
        print(
            f"warning: {path}: the font lacks {missing[:40]!r}, so boxes are drawn instead. Add a "
            "font that has them to font.family in your matplotlibrc.",
            file=sys.stderr,
        )


def _power(value: float, _: object) -> str:
    """Format a tick of a log axis: as a plain number, or as 10 with a Unicode exponent."""
    if 0.01 <= value <= 10_000:
        return f"{value:g}"
    exponent = str(int(f"{value:e}".partition("e")[2]))
    return "10" + exponent.translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
