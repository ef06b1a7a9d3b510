"""What a function of one variable looks like at a point, seen through ever narrower windows.

A quintic is fitted to nine values in each. What the fit leaves over shrinks very fast with the
window if the function is smooth, in proportion at a kink, and not at all at a jump or in noise.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nashmesh_core.arrays import EPSILON, Array

Line = Callable[[float], float]
"""Of the offset from the point. NaN where it has no value."""
Rooms = Sequence[tuple[float, float]]
"""How far it may be followed down and up, the preferred limits first."""

_NARROWING = 8
_NARROWEST = 2.0**-38  # of the point's own size
_WIDEST = 1e10
_CLEAR = 2.0**20  # a term this many times the noise is well measured
_DEGREE = 5
# A double's rounding outweighs the misfit over three such leaps, and a float32's does not.
_LEAP = 2.0**12


class _Nodes:
    def __init__(self, *offsets: float) -> None:
        self.offsets = offsets
        self.powers = np.vander(offsets, _DEGREE + 1, increasing=True)
        self.fit = np.linalg.pinv(self.powers)
        self.slope_gain = float(np.abs(self.fit[1]).sum())


_BOTH_SIDES = _Nodes(-1, -0.79, -0.47, -0.19, 0, 0.23, 0.53, 0.83, 1)
_ONE_SIDE = _Nodes(0, 0.043, 0.149, 0.311, 0.491, 0.683, 0.857, 0.953, 1)


class _Window(NamedTuple):
    width: float
    slope: float
    terms: list[float]
    """The sizes of the fit's terms, at the window's edge."""
    misfit: float
    rounding: float
    slope_gain: float
    offsets: list[float]
    rises: list[float]
    levels: int

    @property
    def is_explained(self) -> bool:
        return self.misfit <= 4 * self.rounding

    def error(self, noise: float) -> float:
        return self.slope_gain * max(self.misfit, self.rounding, noise) / self.width


class Sight(NamedTuple):
    slope: float
    error: float
    noise: float
    """The function's rounding, or the height of its jumps."""
    step: float
    """A length over which plain differences show the derivative of the order asked for."""
    widest: float
    is_staircase: bool = False
    has_kink: bool = False
    has_jump: bool = False
    is_noisy: bool = False
    """Beyond what rounding explains."""
    variation: float = 0.0
    """Over the widest window."""


def zoom(
    line: Line,
    value: float,
    size: float,
    width: float,
    rooms: Rooms,
    order: int,
    rounding: float = 0.0,
) -> Sight:
    """`size` is that of the point. The first `width` grows until the term of `order` shows.
    `rounding` is what the function is known to have beyond that of its values."""
    if max(rooms[-1]) <= 0:
        return Sight(0.0, 0.0, 0.0, 0.0, width)
    look = partial(_look, line, value, size, rooms, rounding)
    window = look(width)
    windows: list[_Window] = []
    while window and _is_too_narrow(window, order) and window.width < _WIDEST:
        wider = look(16 * window.width)
        if wider is None or wider.width <= window.width:
            break
        windows.insert(0, window)
        window = wider
    windows[:0] = [window] if window else []
    widest, width = width, windows[-1].width if windows else width

    while not windows or _is_too_wide(windows[-1], value):
        if (width := width / _NARROWING) < _NARROWEST * size:
            break
        if window := look(width):
            windows.append(window)
    if not windows:
        return Sight(math.nan, math.inf, math.inf, 0.0, widest)
    return _sight(line, value, windows, order)


def rounding_of_terms(line: Line, size: float, rooms: Rooms) -> float:
    """The rounding of terms that cancel at the point, as in log(1 + x) at 0. It is 0 if none shows.

    In double precision it leaves the same misfit in windows of very different widths. These lie
    beside the point, since one kink or jump would do so too in windows that hold it.
    """
    below, above = rooms[-1]
    sign, width = 1 if above >= below else -1, _NARROWEST * size
    seen: list[_Window] = []
    rounding = 0.0
    while width < min(max(below, above), _WIDEST) / 2:
        beside = partial(_shifted, line, sign * width, sign)
        if window := _look(beside, beside(0.0), size + width, [(0.0, 2 * width)], 0.0, width):
            seen.append(window)
        misfits = [own.misfit for own in seen[-3:]]
        if len(misfits) == 3 and max(misfits) < _NARROWING * min(misfits):
            # A ripple leaves the same misfits too, but it bends in a narrower window.
            bend = max((own.terms[2] - 2.0**8 * own.rounding for own in seen[-4:-3]), default=0)
            if bend > min(misfits) / (2 * _LEAP) ** 2:
                break
            rounding = 2 * max(misfits)
        width *= _LEAP
    return rounding


def _shifted(line: Line, start: float, sign: int, offset: float) -> float:
    return line(start + sign * offset)


def _sight(line: Line, value: float, windows: list[_Window], order: int) -> Sight:
    narrowest = windows[-1]
    noise, is_staircase = max(narrowest.misfit, narrowest.rounding), False
    uneven = [window for window in windows if window.misfit > 64 * window.rounding]
    # Between the steps of a staircase the slope is plainly not that of the whole flight.
    flight = [w for w in uneven if abs(w.slope - narrowest.slope) > 2 * w.error(noise)]
    if uneven and narrowest is not uneven[-1] and (flight or narrowest.levels == 1):
        jump = _nearest_jump(line, value, uneven[-1], narrowest.slope)
        if max(64 * noise, uneven[-1].misfit / 64) < jump < max(map(abs, windows[0].rises)) / 4:
            windows, noise, is_staircase = windows[: windows.index(uneven[-1]) + 1], jump, True
    # A wide window averages the noise out, but is believed only if the narrower ones agree.
    best = windows[-1]
    for wider in reversed(windows[:-1]):
        if abs(wider.slope - best.slope) > wider.error(noise) + best.error(noise):
            break
        if wider.error(noise) <= 2 * best.error(noise):
            best = wider
    term = best.terms[order] if best.terms[order] > 64 * best.rounding else 0.0
    share = (_CLEAR * noise / term) ** (1 / order) if term else 1.0
    step = best.width * min(max(share, 2.0**-26), 0.25)

    kinked, stepped = _last_run(uneven, 3, 20), _last_run(uneven, 0.3, 3)
    has_kink = kinked is not None and _slope_jumps(line, kinked, noise)
    tangent = narrowest.slope if narrowest.is_explained else 0.0
    has_jump = bool(stepped and _nearest_jump(line, value, stepped, tangent) > stepped.misfit / 8)
    widest, is_noisy = windows[0], not windows[-1].is_explained
    shape = (is_staircase, has_kink, has_jump, is_noisy, max(widest.terms[1:]))
    return Sight(best.slope, best.error(noise), noise, step, widest.width, *shape)


def _is_too_wide(window: _Window, value: float) -> bool:
    """A polynomial fits any window, but the rounding of its far values hides the near ones."""
    is_steep = max(window.terms[2:]) > 2.0**10 * (abs(value) + window.terms[1])
    return is_steep or not window.is_explained


def _is_too_narrow(window: _Window, order: int) -> bool:
    only_noise = window.levels < 9 or window.misfit <= 2.0**36 * window.rounding
    return only_noise and window.terms[order] <= _CLEAR * max(window.misfit, window.rounding)


def _look(
    line: Line, value: float, size: float, rooms: Rooms, rounding: float, width: float
) -> _Window | None:
    width = min(width, 0.999 * max(rooms[-1]))
    for below, above in rooms:
        for nodes, signed, room in (
            (_BOTH_SIDES, width, 0.999 * min(below, above)),
            (_ONE_SIDE, width, above),
            (_ONE_SIDE, -width, below),
        ):
            if room >= width:
                offsets = [signed * offset for offset in nodes.offsets]
                values = np.array([line(offset) if offset else value for offset in offsets])
                if np.isfinite(values).all():
                    window = _fitted(nodes, signed, offsets, values, value, size)
                    return window._replace(rounding=max(window.rounding, rounding))
    return None


def _fitted(
    nodes: _Nodes, width: float, offsets: list[float], values: Array, at: float, size: float
) -> _Window:
    terms = nodes.fit @ (rises := values - at)
    # Of the values, of the fit, and of the places at which the values were taken.
    rounding = np.abs(values).max() + np.abs(rises).max() * (64 + size / abs(width))
    return _Window(
        abs(width),
        float(terms[1] / width),
        np.abs(terms).tolist(),
        float(np.abs(rises - nodes.powers @ terms).max()),
        EPSILON * float(rounding),
        nodes.slope_gain,
        offsets,
        rises.tolist(),
        len(set(values.tolist())),
    )


def _last_run(windows: list[_Window], least: float, most: float) -> _Window | None:
    """The first of the narrowest three in a row whose misfits fall by such factors."""
    falls = [least < wide.misfit / narrow.misfit < most for wide, narrow in pairwise(windows)]
    starts = [w for w, both in zip(windows, pairwise(falls), strict=False) if all(both)]
    return starts[-1] if starts else None


def _slope_jumps(line: Line, window: _Window, noise: float) -> bool:
    """Closes in on the sharpest bend. One that is only sharp, as in x·log x, then flattens out."""
    start, width = min(window.offsets), max(window.offsets) - min(window.offsets)
    turns: list[float] = []
    for _ in range(20):
        bends = np.abs(np.diff([line(start + width * part / 4) for part in range(5)], 2))
        if not bends.max() > 64 * noise:
            break
        turns.append(bends.max() / width)
        start, width = start + width * int(bends.argmax()) / 4, width / 2
    return len(turns) > 4 and turns[-1] > turns[-5] / 4


def _nearest_jump(line: Line, value: float, window: _Window, slope: float) -> float:
    """By bisection of where the window leaves the tangent. Next to 0 if it does so smoothly."""
    nodes = sorted(zip(window.offsets, window.rises, strict=True))
    ends = max(pairwise(nodes), key=partial(_unexplained, slope))
    for _ in range(40):
        offset = (ends[0][0] + ends[1][0]) / 2
        middle = (offset, line(offset) - value)
        ends = max((ends[0], middle), (middle, ends[1]), key=partial(_unexplained, slope))
    return _unexplained(slope, ends)


def _unexplained(slope: float, ends: tuple[tuple[float, float], tuple[float, float]]) -> float:
    (start, low), (stop, high) = ends
    return abs(high - low - slope * (stop - start))
