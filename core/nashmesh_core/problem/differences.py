"""The slope of a function along one axis, from its values, with a bound on the error.

Five evenly spaced values give the slope to fourth order. Their fourth difference is what a cubic
cannot explain, so the step is right when that difference is about to rise out of the function's
own rounding noise. No unit enters: the step follows the action, and the noise follows the cost.

An `Axis` does this for one entry of a player's action. It measures the noise, shortens the step
until the fourth difference is within the noise, and when asked tries longer steps for a smaller
error. A stencil is the five offsets with their weights, and a `Fit` is what one stencil gives.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from nashmesh_core.arrays import EPSILON, SMALLEST_ACTION
from nashmesh_core.problem.usercode import UndefinedError, UserCodeError

Line = Callable[[float], float]
"""A function of the offset along one axis."""
Rooms = Sequence[tuple[float, float]]
"""How far the entry may move (down, up): first within the action set, last in a box round it."""

FARTHEST = 1e10
"""On an unbounded axis, no step is longer than this or than the action."""

# The first offset, and the weights times 12. Neither stencil is symmetric about the point: there
# an odd function would have no fourth difference at any step.
NEARLY_CENTRAL = (-1, (-3, -10, 18, -6, 1))
ONE_SIDED = (0, (-25, 48, -36, 16, -3))

# The next four steps are fractions of the entry's scale or size.
_FIRST_STEP = 0.7 * 2.0**-10
_NOISE_STEP = 0.7 * 2.0**-30
_SHORTEST_STEP = 2.0**-34
_LONGEST_KEPT_STEP = 0.7 * 2.0**8
_NOISE_NODES = (1.0, 2.3, 3.1, 4.7, 5.6, 7.0)  # uneven, since rounding errors can be periodic
_NOISES_IN_A_DIFFERENCE = 32  # a fourth difference within this many noises counts as rounding
_GOOD_ENOUGH = 2.0**-40  # the relative error at which no longer step is sought
_CLEAR_BEND = 2.0**10  # times the noise: a second difference above this is real curvature
_BISECTIONS = 30
# `_hidden_noise` first looks this many times the entry's size away, and then further by the second
# factor each time. The scales that the looks cover overlap, so that no term is missed.
_FIRST_REACH, _NEXT_REACH = 2.0**12, 2.0**20
_SPACING = 0.7 * 2.0**-18  # of the reach, so that a cubic term stays below one rounding
_UNEXPLAINED = 16  # times the rounding of the values themselves
_ABRUPT = 48  # halving the spacing takes a factor of 8 or 16 off the scatter of a smooth function


class Fit(NamedTuple):
    slope: float
    error: float
    step: float
    """The spacing of the stencil, which is negative if it extends downwards."""
    bend: float
    """The size of the second difference."""
    misfit: float
    """The size of the fourth difference."""
    noise: float

    @property
    def bends(self) -> bool:
        return self.bend > _CLEAR_BEND * self.noise

    @property
    def is_smooth(self) -> bool:
        return self.misfit <= _NOISES_IN_A_DIFFERENCE * self.noise


class Place(NamedTuple):
    """A point on an axis: the entry is at `position`, and the function there has `value`."""

    line: Line
    value: float
    position: float
    scale: float
    """The entry's size, or a fraction of the whole action's if that is more."""
    rooms: Rooms

    @property
    def size(self) -> float:
        return max(abs(self.position), 2.0**-10 * SMALLEST_ACTION)


class Axis:
    """Takes slopes along one axis. It keeps its step and noise, so that most take four calls."""

    def __init__(self) -> None:
        self.step = 0.0
        self.noise = 0.0

    def fit(self, place: Place, retune: bool, suggested_step: float) -> Fit:
        """Return the slope at the place, with its error.

        Shorter steps are tried whenever they are needed, and longer ones with `retune`. An axis
        that has no step yet starts from `suggested_step`, unless that is 0.
        """
        if max(place.rooms[-1]) <= 0:  # the entry is fixed
            return Fit(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        is_new, shortest = not self.step, _SHORTEST_STEP * place.size
        step = max(self.step or suggested_step or _FIRST_STEP * place.scale, shortest)
        if retune and not is_new:  # the step may date from when the action was far larger
            step = min(step, _LONGEST_KEPT_STEP * place.scale)
        fit = self._stencil(place, step)
        is_flat = fit is not None and fit.slope == fit.bend == 0
        if is_new or is_flat or not (fit and fit.is_smooth) or (retune and self._may_be_noisy):
            retune |= self._measure_noise(place)
            fit = self._stencil(place, step)
        while not (fit and fit.is_smooth) and step > shortest:
            step, retune = (abs(fit.step) if fit else step) / 4, False
            fit = self._stencil(place, step)
        if fit is None:
            place.line(shortest)  # raises with the user's own line
            raise UndefinedError("the cost has a value here, but none nearby")
        if retune or is_flat:
            fit = self._widened(place, fit)
        self.step = abs(fit.step)
        return fit

    @property
    def _may_be_noisy(self) -> bool:
        return True

    def _measure_noise(self, place: Place) -> bool:
        """Measure the noise, and return whether it has grown so much as to need a new step."""
        before, self.noise = self.noise, max(noise_near(place), _hidden_noise(place, self.noise))
        return self.noise > _CLEAR_BEND * max(before, EPSILON * abs(place.value))

    def _widened(self, place: Place, fit: Fit) -> Fit:
        """Lengthen the step until the bend shows, and then while that lowers the error.

        A longer step that does neither is not kept: far enough out, the rounding of large values
        hides whatever happens near the point.
        """
        kept = fit
        while (step := abs(fit.step)) < max(FARTHEST, place.scale):
            size = abs(fit.slope) + fit.bend / step**2 * place.scale
            if fit.bends and fit.error <= _GOOD_ENOUGH * size:
                break
            wider = self._stencil(place, step * (4 if fit.bends else 16))
            if wider is None or not wider.is_smooth or abs(wider.step) < 1.5 * step:
                break
            if wider.error <= 0.7 * kept.error or (wider.bends and not fit.bends):
                kept = wider
            elif fit.bends:
                break
            fit = wider
        return kept

    def _stencil(self, place: Place, step: float) -> Fit | None:
        """Return the fit of the first stencil that lies in the set and has values, or None."""
        step = min(step, max(place.rooms[-1]) / 4.001)  # a stencil spans four steps
        for below, above in place.rooms:
            for first, weights in (NEARLY_CENTRAL, ONE_SIDED):
                for signed, behind, ahead in ((step, below, above), (-step, above, below)):
                    if ahead < (first + 4) * step or (first and behind <= step):
                        continue
                    try:
                        return self._apply(place, signed, first, weights)
                    except UndefinedError:
                        continue
        return None

    def _apply(self, place: Place, step: float, first: int, weights: Sequence[int]) -> Fit:
        line, value = place.line, place.value
        rises = [line(k * step) - value if k else 0.0 for k in range(first, first + 5)]
        a, b, c, d, e = rises
        slope = math.fsum([w * rise for w, rise in zip(weights, rises, strict=True)]) / (12 * step)
        largest = abs(value) + max(abs(a), abs(e)) + abs(slope * place.position)
        noise = max(self.noise, EPSILON * largest)
        misfit = abs(a - 4 * (b + d) + 6 * c + e)
        error = (misfit + (4 if first else 12) * noise) / abs(step)
        return Fit(slope, error, step, abs(a - 2 * b + c), misfit, noise)


def noise_near(place: Place) -> float:
    """Return how far the values stray from a line, over too short a stretch for it to bend."""
    below, above = place.rooms[-1]
    step = min(_NOISE_STEP * place.size, max(below, above) / 8) * (1 if above >= below else -1)
    try:
        rises = [place.line(node * step) - place.value for node in _NOISE_NODES]
        if not any(rises):
            return _smallest_change(place, 8 * step, min(max(below, above), FARTHEST))
    except UndefinedError:
        return 0.0
    chord = rises[-1] / _NOISE_NODES[-1]
    return max(abs(rise - chord * node) for rise, node in zip(rises, _NOISE_NODES, strict=True))


def _hidden_noise(place: Place, known: float) -> float:
    """Return the rounding of a term that is constant near the point, such as log(1 + x) near 0.

    It shows further along the axis, as more scatter than the size of the values explains. It counts
    if it is the `known` noise, or if the function jumps by about that much near the point too.
    """
    below, above = place.rooms[-1]
    limit, sign = min(max(below, above), FARTHEST) / 2, 1 if above >= below else -1
    reach = _FIRST_REACH * place.size
    with suppress(UserCodeError):  # a function may fail so far from where it is needed
        while reach < _FIRST_REACH * limit / _UNEXPLAINED:
            start = sign * min(reach, limit)
            scatter, rounding = _scatter(place, start, _SPACING * start)
            if scatter > _UNEXPLAINED * rounding:
                if known / 8 <= scatter <= 8 * known:
                    return known
                if jump := _jump_near(place, _SPACING * start, scatter):
                    return jump
            reach *= _NEXT_REACH
    return 0.0


def _jump_near(place: Place, spacing: float, height: float) -> float:
    """Return the height of the function's jumps near the point, or 0 if it is smooth.

    The scatter of a function that jumps vanishes all at once as the spacing shrinks.
    """
    scatter = _scatter(place, 0.0, spacing)[0]
    while abs(spacing := spacing / 2) > _NOISE_STEP * place.size:
        wider, scatter = scatter, _scatter(place, 0.0, spacing)[0]
        if scatter < height / _ABRUPT:
            return min(height, 4 * wider) if wider > _ABRUPT * scatter else 0.0
    return 0.0


def _scatter(place: Place, start: float, spacing: float) -> tuple[float, float]:
    """Return how far some values stray from a parabola, and the rounding that their size gives."""
    first = place.line(start)
    slopes = [(place.line(start + node * spacing) - first) / node for node in _NOISE_NODES]
    nearest, farthest = _NOISE_NODES[0], _NOISE_NODES[-1]
    bend = (slopes[-1] - slopes[0]) / (farthest - nearest)
    scatter = max(
        abs(slope - slopes[0] - bend * (node - nearest)) * node
        for slope, node in zip(slopes, _NOISE_NODES, strict=True)
    )
    return scatter, EPSILON * (abs(first) + abs(slopes[-1] / spacing * (place.position + start)))


def _smallest_change(place: Place, offset: float, room: float) -> float:
    """Return the height of the nearest jump of a function that rounding has made a staircase.

    It searches outwards until the value changes, and then bisects. A function that is truly flat
    and then rises without a jump gives nearly 0.
    """
    level = 0.0
    while not (change := abs(place.line(offset) - place.value)):
        if abs(offset) >= room:
            return 0.0
        level, offset = offset, math.copysign(min(16 * abs(offset), room), offset)
    for _ in range(_BISECTIONS):
        if change <= 4 * EPSILON * abs(place.value):
            break
        middle = (level + offset) / 2
        if rise := abs(place.line(middle) - place.value):
            offset, change = middle, rise
        else:
            level = middle
    return change
