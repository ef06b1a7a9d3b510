"""How the lines of a sweep look: colour and marker by the first key, and dashes by the others.

The keys are the settings that the sweep varies. Markers tell the lines apart when printed in grey.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.lines import Line2D

Labels = tuple[str, ...]
"""What one line stands for: a label for each key."""
Look = dict[str, Any]
"""Keyword arguments for matplotlib's `plot`."""

_MARKERS = "os^DvP<X>*"
_DASHES = [
    "-",
    (0, (4, 1.5)),
    (0, (1, 1.2)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (9, 2)),
    (0, (3, 1, 1, 1, 1, 1)),
]
_MARKER_SPACING = 0.2  # of the plot's diagonal
_LEGEND_GREY = "#444444"


class Looks:
    def __init__(self, lines: Sequence[Labels]) -> None:
        self._firsts = list(dict.fromkeys(labels[:1] for labels in lines))
        self._rests = list(dict.fromkeys(labels[1:] for labels in lines))

    def of(self, labels: Labels, is_curve: bool = True) -> Look:
        """Return a line's look. A curve has spaced markers; other lines have one at each point."""
        first = self._firsts.index(labels[:1])
        look = {
            "label": ", ".join(labels),
            "color": f"C{first}",
            "linestyle": _DASHES[self._rests.index(labels[1:]) % len(_DASHES)],
            "marker": _MARKERS[first % len(_MARKERS)],
            "markersize": 4,
        }
        stagger = _MARKER_SPACING * (first + 0.5) / len(self._firsts)
        return look | ({"markevery": (stagger, _MARKER_SPACING)} if is_curve else {})

    def legend(self) -> "list[Line2D]":
        """Return an entry for each colour, and then one for each pattern of dashes."""
        from matplotlib.lines import Line2D

        colours = [
            self.of((*first, *self._rests[0]), is_curve=False) | {"label": ", ".join(first)}
            for first in self._firsts
        ]
        dashes = [
            {
                "label": ", ".join(rest),
                "linestyle": _DASHES[n % len(_DASHES)],
                "color": _LEGEND_GREY,
            }
            for n, rest in enumerate(self._rests)
            if len(self._rests) > 1
        ]
        return [Line2D([], [], **look) for look in (*colours, *dashes) if look["label"]]
