"""Finite differences with an adaptive step, which also detect kinks, jumps and noise.

A *window* is an interval at the point, in which a quintic is fitted to nine values. The *misfit*
is the largest error of that fit. As the windows narrow, it shrinks very fast if the function is
smooth, in proportion at a kink, and not at all at a jump or in noise. A *staircase* is a function
that moves in many small jumps, as one that is rounded does. As a unit, a *rounding* is the
error that double precision leaves in a value.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nashmesh_core.arrays import EPSILON, Array

Line = Callable[[float], float]
"""A function of the offset from the point. It returns NaN where it has no value."""
Rooms = Sequence[tuple[float, float]]
"""Pairs of how far a function may be evaluated below and above the point, the preferred first."""

# Each window is this many times narrower than the last. A smaller factor takes more calls, and
# separates a kink less clearly from a jump.
_NARROWING = 8
# No window is narrower than this fraction of the point's size. That is still 2^14 roundings, so the
# nodes stay distinct.
_NARROWEST = 2.0**-38
# Widening stops here, or it would never end for a function that is flat on an unbounded set.
_WIDEST = 1e10
# A term this many times the noise is well measured, to about six digits. Asking for more takes
# longer steps, which are less local.
_CLEAR = 2.0**20
# Nine values leave a quintic three to spare, which show the misfit. A higher degree would hide
# flaws, and a lower one need narrower windows.
_DEGREE = 5
# The ratio of successive widths in the search for terms that cancel. A double's rounding outweighs
# a smooth function's misfit over three such windows, and a float32's does not.
_LEAP = 2.0**12
# A window that shows only noise grows by this factor: in few calls, yet without a large overshoot.
_WIDENING = 16
# A misfit within this many roundings is put down to rounding, whose estimate is only rough.
_EXPLAINED = 4
# A misfit, term or jump is real if it is this many times the noise. A smaller margin would take
# rounding for a flaw, and a larger one miss small flaws.
_SIGNIFICANT = 64
# An allowance, in roundings of the values' range, for the arithmetic of the fit itself.
_FIT_ROUNDINGS = 64
# A misfit above this many roundings is shape, not noise. It leaves room for a float32's 2^29.
_MOST_NOISE = 2.0**36
# A window is too wide if its higher terms are this many times the value and the linear term, since
# their rounding then costs the slope about three digits.
_STEEP = 2.0**10
# A quadratic term within this many roundings is no sign of a ripple. The margin is wide, because
# the fit magnifies rounding in its terms.
_RIPPLE_ROUNDINGS = 2.0**8
# Errors are estimated from a few values, so estimates within this factor count as equal.
_ERROR_MARGIN = 2
# A staircase rises by more than this many jumps in the widest window. Fewer may be a single jump.
_STAIRS = 4
# The limits on a step for plain differences, as fractions of the window: from the square root of a
# double's rounding, to a length of which several fit into the window.
_SHORTEST_STEP, _LONGEST_STEP = 2.0**-26, 0.25
# From one window to the next, the misfit falls by about `_NARROWING` at a kink, and by about 1 at a
# jump. The ranges are wide, because it also depends on where the flaw lies among the nodes.
_FALL_AT_A_KINK, _FALL_AT_A_JUMP = (3, 20), (0.3, 3)
# A jump must be at least the misfit divided by this, or it is too small to have caused it.
_MISFIT_PER_JUMP = 8
# A window takes just under all its room, since a function may have no value on the boundary.
_INSIDE = 0.999
# The most bisections to locate a kink, at five calls each, and a jump, at one. They narrow the
# interval to 1e-6 and 1e-12 of its width. With too few, a sharp but smooth bend looks like a flaw.
_KINK_HALVINGS, _JUMP_HALVINGS = 20, 40
# Over the last 4 bisections, the change of slope falls 16 times at a smooth bend, and not at all at
# a kink. A fall of 4 is the geometric mean of the two.
_KINK_SPAN, _KINK_FADING = 4, 4


class _Nodes:
    def __init__(self, *offsets: float) -> None:
        self.offsets = offsets
        self.powers = np.vander(offsets, _DEGREE + 1, increasing=True)
        self.fit = np.linalg.pinv(self.powers)
        self.slope_gain = float(np.abs(self.fit[1]).sum())


# The nodes are unevenly spaced, so that they do not fall in step with a staircase.
_BOTH_SIDES = _Nodes(-1, -0.79, -0.47, -0.19, 0, 0.23, 0.53, 0.83, 1)
_ONE_SIDE = _Nodes(0, 0.043, 0.149, 0.311, 0.491, 0.683, 0.857, 0.953, 1)


class _Window(NamedTuple):
    width: float
    slope: float
    terms: list[float]
    """The sizes of the fit's terms at the window's edge, by degree."""
    misfit: float
    rounding: float
    slope_gain: float
    """The factor by which the fit magnifies an error in the values, in its linear term."""
    offsets: list[float]
    rises: list[float]
    """The value at each offset, less the value at the point."""
    levels: int
    """The number of distinct values."""

    @property
    def is_explained(self) -> bool:
        return self.misfit <= _EXPLAINED * self.rounding

    def error(self, noise: float) -> float:
        return self.slope_gain * max(self.misfit, self.rounding, noise) / self.width


class SlopeEstimate(NamedTuple):
    slope: float
    error: float
    noise: float
    """The function's rounding, or the height of its jumps."""
    step: float
    """A step over which plain differences show the derivative of the order asked for."""
    widest: float
    is_staircase: bool = False
    has_kink: bool = False
    has_jump: bool = False
    is_noisy: bool = False
    """Whether the narrowest window has more misfit than rounding explains."""
    variation: float = 0.0
    """About how much the function varies over the widest window."""


def adaptive_difference(
    line: Line,
    value: float,
    size: float,
    width: float,
    rooms: Rooms,
    order: int,
    rounding: float = 0.0,
) -> SlopeEstimate:
    """Estimate the slope of `line` at 0, where it equals `value`, with its error and its flaws.

    `size` is the magnitude of the point. The first window has the given `width`, and grows until
    the derivative of that `order` stands out from the noise. Windows then narrow until rounding
    explains the misfit. `rounding` is any that the function is known to have beyond that of its
    values.
    """
    if max(rooms[-1]) <= 0:
        return SlopeEstimate(0.0, 0.0, 0.0, 0.0, width)
    look = partial(_look, line, value, size, rooms, rounding)
    window = look(width)
    windows: list[_Window] = []
    while window and _is_too_narrow(window, order) and window.width < _WIDEST:
        wider = look(_WIDENING * window.width)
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
        return SlopeEstimate(math.nan, math.inf, math.inf, 0.0, widest)
    return _best_estimate(line, value, windows, order)


def rounding_of_terms(line: Line, size: float, rooms: Rooms) -> float:
    """Return the rounding of terms that cancel, as in log(1 + x) at 0, or 0 if none shows.

    Such rounding leaves the same misfit in windows of very different widths. The windows lie
    beside the point, so that a kink or a jump at the point is not mistaken for it.
    """
    below, above = rooms[-1]
    sign, width = 1 if above >= below else -1, _NARROWEST * size
    seen: list[_Window] = []
    rounding = 0.0
    while width < min(max(below, above), _WIDEST) / 2:
        beside = partial(_shifted, line, sign * width, sign)
        if window := _look(beside, beside(0.0), size + width, [(0.0, 2 * width)], 0.0, width):
            seen.append(window)
        misfits = [fit.misfit for fit in seen[-3:]]
        if len(misfits) == 3 and max(misfits) < _NARROWING * min(misfits):
            # A ripple leaves the same misfits too, but it bends in a narrower window.
            bend = max(
                (fit.terms[2] - _RIPPLE_ROUNDINGS * fit.rounding for fit in seen[-4:-3]), default=0
            )
            if bend > min(misfits) / (2 * _LEAP) ** 2:
                break
            rounding = _ERROR_MARGIN * max(misfits)
        width *= _LEAP
    return rounding


def _shifted(line: Line, start: float, sign: int, offset: float) -> float:
    return line(start + sign * offset)


def _best_estimate(line: Line, value: float, windows: list[_Window], order: int) -> SlopeEstimate:
    """Choose the slope to believe among the windows, which come widest first, and name flaws."""
    narrowest = windows[-1]
    noise, is_staircase = max(narrowest.misfit, narrowest.rounding), False
    uneven = [window for window in windows if window.misfit > _SIGNIFICANT * window.rounding]
    # On one step of a staircase, the slope differs clearly from the slope across many steps.
    flight = [w for w in uneven if abs(w.slope - narrowest.slope) > _ERROR_MARGIN * w.error(noise)]
    if uneven and narrowest is not uneven[-1] and (flight or narrowest.levels == 1):
        jump = _nearest_jump(line, value, uneven[-1], narrowest.slope)
        if (
            max(_SIGNIFICANT * noise, uneven[-1].misfit / _SIGNIFICANT)
            < jump
            < max(map(abs, windows[0].rises)) / _STAIRS
        ):
            windows, noise, is_staircase = windows[: windows.index(uneven[-1]) + 1], jump, True
    # A wide window averages the noise out, but is believed only if the narrower ones agree.
    best = windows[-1]
    for wider in reversed(windows[:-1]):
        if abs(wider.slope - best.slope) > wider.error(noise) + best.error(noise):
            break
        if wider.error(noise) <= _ERROR_MARGIN * best.error(noise):
            best = wider
    term = best.terms[order] if best.terms[order] > _SIGNIFICANT * best.rounding else 0.0
    fraction = (_CLEAR * noise / term) ** (1 / order) if term else 1.0
    step = best.width * min(max(fraction, _SHORTEST_STEP), _LONGEST_STEP)

    kinked, stepped = _last_run(uneven, *_FALL_AT_A_KINK), _last_run(uneven, *_FALL_AT_A_JUMP)
    has_kink = kinked is not None and _slope_jumps(line, kinked, noise)
    tangent = narrowest.slope if narrowest.is_explained else 0.0
    has_jump = bool(
        stepped and _nearest_jump(line, value, stepped, tangent) > stepped.misfit / _MISFIT_PER_JUMP
    )
    widest, is_noisy = windows[0], not windows[-1].is_explained
    shape = (is_staircase, has_kink, has_jump, is_noisy, max(widest.terms[1:]))
    return SlopeEstimate(best.slope, best.error(noise), noise, step, widest.width, *shape)


def _is_too_wide(window: _Window, value: float) -> bool:
    """Return whether the fit is poor, or the function so steep that rounding hides its slope.

    A polynomial fits any window, but the rounding of its far values hides the near ones.
    """
    is_steep = max(window.terms[2:]) > _STEEP * (abs(value) + window.terms[1])
    return is_steep or not window.is_explained


def _is_too_narrow(window: _Window, order: int) -> bool:
    only_noise = (
        window.levels < len(window.offsets) or window.misfit <= _MOST_NOISE * window.rounding
    )
    return only_noise and window.terms[order] <= _CLEAR * max(window.misfit, window.rounding)


def _look(
    line: Line, value: float, size: float, rooms: Rooms, rounding: float, width: float
) -> _Window | None:
    """Fit a window on both sides of the point, or else on one. Return None if none has values."""
    width = min(width, _INSIDE * max(rooms[-1]))
    for below, above in rooms:
        for nodes, signed, room in (
            (_BOTH_SIDES, width, _INSIDE * min(below, above)),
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
    # Rounding enters through the values, the fit, and the places at which the values were taken.
    rounding = np.abs(values).max() + np.abs(rises).max() * (_FIT_ROUNDINGS + size / abs(width))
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
    """Find the narrowest three windows in a row whose misfits fall by factors in this range.

    Return the widest of the three, or None if there are none.
    """
    falls = [least < wide.misfit / narrow.misfit < most for wide, narrow in pairwise(windows)]
    starts = [w for w, both in zip(windows, pairwise(falls), strict=False) if all(both)]
    return starts[-1] if starts else None


def _slope_jumps(line: Line, window: _Window, noise: float) -> bool:
    """Return whether the slope jumps in the window, by bisecting towards the sharpest bend.

    A bend that is only sharp, as in x·log x, flattens out on the way.
    """
    start, width = min(window.offsets), max(window.offsets) - min(window.offsets)
    turns: list[float] = []
    for _ in range(_KINK_HALVINGS):
        bends = np.abs(np.diff([line(start + width * part / 4) for part in range(5)], 2))
        if not bends.max() > _SIGNIFICANT * noise:
            break
        turns.append(bends.max() / width)
        start, width = start + width * int(bends.argmax()) / 4, width / 2
    return len(turns) > _KINK_SPAN and turns[-1] > turns[-1 - _KINK_SPAN] / _KINK_FADING


def _nearest_jump(line: Line, value: float, window: _Window, slope: float) -> float:
    """Return the height of a jump in the window, by bisection. It is near 0 if there is none."""
    nodes = sorted(zip(window.offsets, window.rises, strict=True))
    ends = max(pairwise(nodes), key=partial(_unexplained, slope))
    for _ in range(_JUMP_HALVINGS):
        offset = (ends[0][0] + ends[1][0]) / 2
        middle = (offset, line(offset) - value)
        ends = max((ends[0], middle), (middle, ends[1]), key=partial(_unexplained, slope))
    return _unexplained(slope, ends)


def _unexplained(slope: float, ends: tuple[tuple[float, float], tuple[float, float]]) -> float:
    (start, low), (stop, high) = ends
    return abs(high - low - slope * (stop - start))
