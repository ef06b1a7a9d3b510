"""Measures one player at one profile, for the check of whether that profile is an equilibrium.

The player's functions come as a `Landscape`: its cost in its own action, with the others held
still. From that, `Local` finds:

- `gradient`, and its `error`. A given gradient is used as it is, and otherwise the cost is
  differenced along each entry. It includes Aᵀλ, the *charges* for the prices λ (the multipliers) of
  shared constraints. The profile holds all the actions, and then those prices.
- The scales that make the check independent of units: `sizes`, the typical magnitude of each entry
  of the action, and `unit`, about how much the gradient changes if every action doubles.
- `flaw`, if the function has no derivative that can be trusted.

A price is measured in the same way, as the action of an extra agent, its *keeper*. A problem
`is_separable` if its constraints act entry by entry, as a box does.
"""

import math
from collections.abc import Iterator
from copy import copy
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashmesh.optimality.differences import (
    Line,
    Rooms,
    SlopeEstimate,
    adaptive_difference,
    rounding_of_terms,
)
from nashmesh.optimality.landscape import Landscape
from nashmesh_core.arrays import EPSILON, SMALLEST_ACTION, Array, max_norm
from nashmesh_core.problem.sets import UsersSet

# Curvature is measured in at most this many directions, at a gradient each. A larger action is
# moved in groups of entries, which can hide some of its curvature.
_MOST_DIRECTIONS = 128
# Rough measurements move the entries in at most this many groups, so that they stay cheap.
_GROUPS = 8
# The gradient's unit is measured by a short and a long move, as fractions of the actions. The short
# one overstates it beside a pole, and the long one in a steep cost, so the smaller result counts.
_NUDGES = (2.0**-24, 2.0**-6)
# An entry's size is at least this fraction of the action's largest entry. Less would ask an entry
# near 0 for more digits than rounding leaves, and more would overlook errors in small entries.
_BORROWED = 2.0**-16
# A fraction that is small beside its whole, about a thousandth, yet far above rounding.
_SMALL = 2.0**-10
# The usual relative step of a forward difference: the square root of a double's rounding.
_FORWARD = 2.0**-26
# An entry within this fraction of the action's size from a bound, or from 0, is held there. The
# margin is for projections that do not land on the bound exactly.
_AT_A_BOUND = 2.0**-36
# Noise above this fraction of a function's size is a flaw. It is far above a double's rounding, and
# far below a float32's.
_COARSE = 2.0**-36
# A slope with a larger relative error may be spoilt by terms that cancel. Looking for those takes
# more calls, so it is not done for every slope.
_VAGUE = 2.0**-20
# A cost that changes by this many times its rounding error in one short step is still far above its
# minimum. Beside that distance, the rounding is too small to be a flaw.
_FAR_FROM_LOWEST = 2.0**28
# Moves that probe the set are at least 2^-22 of the action's size. A shorter one may show nothing
# but the tolerance of a projection's solver.
_NEAREST_OCTAVE = 22
# A set's convexity is tested this far along a move. Halfway is often a point of a grid.
_BETWEEN = 0.37
# A point is outside the set if projecting moves it by this fraction of the move. That is well below
# `_BETWEEN`, so that a gap shows, and large enough to forgive an inexact projection.
_OFF_THE_SET = 2.0**-4
# Moves that probe the set are at most 2^3 times the action's size. Wider gaps go unseen.
_FARTHEST_OCTAVE = 3
# A price may rightly be far smaller than any action, so its size is only kept from being 0.
_SMALLEST_PRICE = 1e-60
# A change of slope within this many times its noise counts as none. The noise is only estimated.
_NOISES = 4
# A curvature is sure if moves 4 times shorter give the same to within a tenth. At the bottom of x⁴
# they give 16 times less, so the test can be loose enough to bear noise.
_SHORTENING, _CURVATURE_AGREEMENT = 4, 0.1
# Finite differences start at a quarter of the action's size. They adapt, so a poor start mainly
# costs calls.
_WIDTHS_IN_SIZE = 4
# A step that is scaled down for a small entry keeps at least this fraction of the entry's size,
# about the cube root of a double's rounding. A shorter one would show more noise.
_SHORTEST_SCALED_STEP = 2.0**-17
# Multiples of the golden ratio, modulo 1, make a group's moves unequal, so that none cancel.
_GOLDEN = 0.618
# The two functions that are differenced, by the order of their derivative that is the curvature.
_OF_GRADIENT, _OF_COST = 1, 2


class Flaw(NamedTuple):
    """What keeps a function from having a derivative that can be relied on."""

    kind: Literal["random", "coarse", "jump", "kink"]
    """A random function differs between two calls. A coarse one is rounded, as in float32."""
    role: Literal["cost", "gradient"]
    size: float
    """The height of the noise or the jump, or 0 for a kink."""
    entry: int = 0


def groups(entries: int, most: int) -> Array:
    """Return at most `most` directions, one a row, that between them move every entry.

    With few entries, they are the axes.
    """
    count = min(entries, most)
    directions = np.zeros((count, entries))
    place = np.arange(entries)
    directions[place % count, place] = 1 + (place // count * _GOLDEN) % 1
    return directions


class Local:
    """Measurements of one player at one profile. A vector has an entry for each own variable."""

    def __init__(self, landscape: Landscape) -> None:
        self.landscape, problem = landscape, landscape.problem
        self.action, self._x = landscape.action, landscape.x
        entries, self._is_affine = len(self.action), problem.is_affine
        self.size = max(
            max_norm(self.action), _SMALLEST_PRICE if problem.is_keeper else SMALLEST_ACTION
        )
        self.sizes: Array = np.full(entries, self.size)
        """The scale of each entry. In a box it is the entry's magnitude, kept away from zero."""
        if problem.is_separable and not problem.is_keeper:
            widths = landscape.bounds.upper - landscape.bounds.lower
            least = np.clip(widths, SMALLEST_ACTION, max(_BORROWED * self.size, SMALLEST_ACTION))
            self.sizes = np.maximum(np.abs(self.action), least)
        self.largest_action = max_norm(self._x[: problem.prices.start])
        self.value = landscape.cost(self._x) if landscape.has_cost else math.nan
        self.noise = 0.0
        """The rounding error of the cost, or the height of its jumps."""
        self.error: Array = np.zeros(entries)
        """The estimated error of the gradient."""
        self.steps: Array = np.full(entries, self.size)
        """Signed steps for finite differences that measure curvature."""
        self._estimates: dict[int, SlopeEstimate] = {}
        self._roundings = {_OF_GRADIENT: 0.0, _OF_COST: 0.0}
        """The rounding error that terms which cancel leave in each of those functions."""
        self._smooth: Array
        """The gradient without the charges."""
        if landscape.has_gradient:
            self._smooth = landscape.gradient(self._x)
            if not self._is_affine:
                self._look_at_given_gradient()
        else:
            self._differentiate()
        self.error = self.error + problem.gradient_offset_error  # from sampling a random cost
        self.gradient: Array = self._smooth + landscape.charges

    def change(self, profile: Array) -> Array:
        """Return the gradient at a profile less the one here, roughly if there is only a cost."""
        landscape = self.landscape
        if landscape.has_gradient:
            return landscape.gradient(profile) - self._smooth
        (there, noise_there), (here, noise) = self._forward(profile, self.steps), self._slopes_here
        return np.where(np.abs(there - here) <= _NOISES * (noise + noise_there), 0.0, there - here)

    def gradient_at(self, action: Array) -> Array:
        """Return the gradient, with prices, at another own action, which may be far away."""
        landscape = self.landscape
        if landscape.has_gradient:
            return landscape.gradient(landscape.at(action)) + landscape.charges
        steps = landscape.inward(
            action, np.maximum(np.abs(self.steps), _FORWARD * max_norm(action))
        )
        return self._forward(landscape.at(action), steps)[0] + landscape.charges

    @cached_property
    def directions(self) -> Array:
        """Small moves of the own action, one a row."""
        return groups(len(self.action), _MOST_DIRECTIONS) * self.steps

    @cached_property
    def responses(self) -> Array:
        """The change of the gradient with each of the `directions`, one a row."""
        changes = [self.change(self.landscape.along(move, 1.0)) for move in self.directions]
        return np.nan_to_num(np.array(changes))

    @cached_property
    def unit(self) -> Array:
        """For each entry, about how much the gradient changes if every action doubles.

        That is Σ_j |∂(gradient)/∂x_j|·|x_j|, over the actions and the prices. A linear cost makes
        it 0, so a fraction of the gradient itself is added. If the set is no box, all entries share
        one unit: the largest among those that no bound holds.
        """
        problem, x = self.landscape.problem, self._x
        sizes = np.where(x == 0, 0.0, np.maximum(np.abs(x), SMALLEST_ACTION))
        sizes[problem.prices] = np.abs(x[problem.prices])
        sizes[problem.block] = self.sizes
        if self._is_affine:
            unit: Array = np.abs(problem.jacobian(x)) @ sizes
        else:
            unit = sizes[problem.prices] @ np.abs(problem.usage)
            actions = np.arange(problem.prices.start)
            for entries in (actions[problem.block], np.delete(actions, problem.block)):
                # A short move overstates it beside a pole, and a long one in a steep cost.
                near, far = (
                    self._nudged(entries, fraction * sizes) / fraction for fraction in _NUDGES
                )
                unit += np.where(near > 0, np.minimum(near, far), far)
        unit += problem.slope_as_unit * np.abs(self.gradient)
        largest = unit.max() or 1.0
        if problem.is_separable:
            return np.where(unit > 0, unit, largest)
        # An entry may be held at a bound by a huge slope. Its unit would dwarf the others' slopes.
        action, bounds = self.action, self.landscape.bounds
        room = np.abs([action - bounds.lower, bounds.upper - action, action]).min(axis=0)
        of_free = unit[room > _AT_A_BOUND * self.size].max(initial=0)
        return np.full(len(unit), of_free or unit[unit > 0].min(initial=largest))

    @cached_property
    def flaw(self) -> Flaw | None:
        """The flaw, if any, of what the agent uses: the gradient if given, or else the cost."""
        if self._is_affine or not np.isfinite(self.gradient).all():
            return None
        return self._flaw_of_gradient() if self.landscape.has_gradient else self._flaw_of_cost()

    def _flaw_of_gradient(self) -> Flaw | None:
        size = max_norm(self.unit + abs(self._smooth))
        # A second call at the same profile can differ only if the function is random.
        if (difference := max_norm(self.change(self._x))) > _COARSE * size:
            return Flaw("random", "gradient", difference)
        ((entry, estimate),) = self._estimates.items()  # a given gradient is probed along one axis
        stair = estimate.noise if estimate.is_staircase else 0.0
        if (jump := max(stair, self._roundings[_OF_GRADIENT])) > _COARSE * size:
            return Flaw("coarse", "gradient", jump)
        is_kink = estimate.has_jump and not estimate.is_staircase  # the cost has the kink
        return Flaw("kink", "gradient", 0.0, entry) if is_kink else None

    def _flaw_of_cost(self) -> Flaw | None:
        size = abs(self.value) + float(self.sizes @ (self.unit + abs(self._smooth)))
        if (difference := abs(self.landscape.cost(self._x) - self.value)) > _COARSE * size:
            return Flaw("random", "cost", difference)
        if self._roundings[_OF_COST] > _COARSE * size:
            return Flaw("coarse", "cost", self._roundings[_OF_COST])
        for entry, estimate in self._estimates.items():
            if estimate.has_kink and not estimate.is_staircase:
                return Flaw("kink", "cost", 0.0, entry)
            if estimate.is_noisy and estimate.noise > _COARSE * size:
                is_one_jump = (
                    not estimate.is_staircase and estimate.noise > _SMALL * estimate.variation
                )
                return Flaw("jump" if is_one_jump else "coarse", "cost", estimate.noise, entry)
        return None

    @cached_property
    def is_curvature_sure(self) -> bool:
        """Whether shorter moves show the same curvature. At the bottom of x⁴ they do not."""
        if self._is_affine:
            return True
        twin = copy(self)
        vars(twin).pop("_slopes_here", None)
        twin.steps = self.steps / _SHORTENING
        for move, response in zip(self.directions, self.responses, strict=True):
            shorter = _SHORTENING * twin.change(self.landscape.along(move, 1 / _SHORTENING)) @ move
            if not abs(shorter - response @ move) <= _CURVATURE_AGREEMENT * abs(response @ move):
                return False
        return True

    @cached_property
    def is_set_convex(self) -> bool:
        """Whether the points between the action and its neighbours are in the set too."""
        if not isinstance(self.landscape.problem.project, UsersSet):
            return True
        for neighbour in self.neighbours():
            between = self.action + _BETWEEN * (move := neighbour - self.action)
            if max_norm(self.landscape.project(between) - between) > _OFF_THE_SET * max_norm(move):
                return False
        return True

    def neighbours(self) -> Iterator[Array]:
        """Yield the projections of moves of many lengths, along each group of axes."""
        length = self.size if self.size > SMALLEST_ACTION else 1.0
        for direction in groups(len(self.action), _GROUPS):
            for sign in (1, -1):
                last = self.action
                for octave in range(-_NEAREST_OCTAVE, _FARTHEST_OCTAVE + 1):
                    point = self.landscape.project(
                        self.action + sign * 2.0**octave * length * direction
                    )
                    if max_norm(point - last) > 2.0**-_NEAREST_OCTAVE * length:
                        yield (last := point)

    def pull(self, entries: NDArray[np.intp], length: float) -> Array:
        """Return about how much the gradient would change if these entries moved by `length`."""
        if self._is_affine:
            rows = self.landscape.problem.jacobian(self._x)
            pull: Array = length * np.abs(rows[:, entries]).sum(axis=1)
            return pull
        return self._nudged(entries, np.full(len(self._x), _SMALL * length)) / _SMALL

    def rooms(self) -> list[Rooms]:
        """Return, for each entry, pairs of how far it may move down and up, the preferred first."""
        rooms = self.landscape.problem.project.rooms(self.action)
        by_entry: list[Rooms] = np.array(rooms).transpose(2, 0, 1).tolist()
        return by_entry

    def _nudged(self, entries: NDArray[np.intp], lengths: Array) -> Array:
        """Nudge these entries in groups, and return the summed sizes of the gradient's changes."""
        own, total = self.landscape.problem.block, np.zeros(len(self.action))
        lengths[own] = self.landscape.inward(self.action, lengths[own])
        for direction in groups(len(entries), _GROUPS):
            nudge = np.zeros(len(self._x))
            nudge[entries] = direction * lengths[entries]
            if np.isnan(change := self.change(self._x + nudge)).any():
                change = np.nan_to_num(self.change(self._x - nudge))
            total += np.abs(change)
        return total

    def _differentiate(self) -> None:
        width = self.size / _WIDTHS_IN_SIZE
        for entry, rooms in enumerate(self.rooms()):
            self._estimates[entry] = estimate = self._estimate_on_cost(entry, rooms, width)
            width = max(self.size / _WIDTHS_IN_SIZE, estimate.widest)
        figures = [(e.slope, e.error, e.noise, e.step) for e in self._estimates.values()]
        self._smooth, self.error, noise, steps = np.array(figures).T
        self.noise, self._noises = float(noise.max()), noise
        self.steps = self.landscape.inward(self.action, steps)

    def _look_at_given_gradient(self) -> None:
        """Measure a given gradient's noise, and choose steps for it, along a single axis.

        That is the axis along which a projected step is longest. A tie goes to one off its bounds.
        """
        landscape, bounds = self.landscape, self.landscape.bounds
        is_free = (bounds.lower < self.action) & (self.action < bounds.upper)
        pushes = np.abs(landscape.move(self.action, self._smooth + landscape.charges, 1.0))
        entry = int(np.lexsort([bounds.upper > bounds.lower, is_free, np.nan_to_num(pushes)])[-1])
        rooms = self.rooms()[entry]

        def line(offset: float) -> float:
            return float(landscape.gradient(landscape.along(entry, offset))[entry])

        estimate, rounding = self._estimate(
            line, self._smooth[entry], entry, rooms, self.size / _WIDTHS_IN_SIZE, _OF_GRADIENT
        )
        self._estimates[entry] = estimate
        self.error += estimate.noise if estimate.is_staircase else rounding
        # An entry far smaller than the measured one may bend far sooner, so it gets a shorter step.
        steps = np.minimum(
            estimate.step,
            max(estimate.step / self.sizes[entry], _SHORTEST_SCALED_STEP) * self.sizes,
        )
        self.steps = landscape.inward(self.action, steps)
        if landscape.has_cost:
            self.noise = self._estimate_on_cost(entry, rooms, self.size / _WIDTHS_IN_SIZE).noise

    def _estimate_on_cost(self, entry: int, rooms: Rooms, width: float) -> SlopeEstimate:
        line = partial(self._cost_along, entry)
        estimate, _ = self._estimate(line, self.value, entry, rooms, width, _OF_COST)
        return estimate

    def _estimate(
        self, line: Line, value: float, entry: int, rooms: Rooms, width: float, order: int
    ) -> tuple[SlopeEstimate, float]:
        """Return the slope's estimate along one entry, and the rounding of any terms that cancel.

        Terms cancel in log(1 + x) at a tiny x, for instance. The value is then small, but has the
        rounding error of the 1, which can hide the whole slope. `order` says what `line` is.
        """
        size = self._size_of(entry)
        estimate = adaptive_difference(line, value, size, width, rooms, order)
        is_zero = size <= max(SMALLEST_ACTION, _BORROWED * self.largest_action)
        is_vague = (
            estimate.is_noisy or estimate.error * estimate.widest > _VAGUE * estimate.variation
        )
        may_cancel = is_vague or (is_zero and abs(value) <= estimate.variation)
        if not (may_cancel and (rounding := rounding_of_terms(line, size, rooms))):
            return estimate, 0.0
        estimate = adaptive_difference(line, value, size, width, rooms, order, rounding)
        # This rounding is no flaw at an entry that is zero, or while the cost has far to fall.
        is_on_its_way = (
            order == _OF_COST and abs(estimate.slope) * estimate.step > _FAR_FROM_LOWEST * rounding
        )
        if not (is_zero or is_on_its_way):
            self._roundings[order] = max(self._roundings[order], rounding)
        return estimate, rounding

    def _cost_along(self, entry: int, offset: float) -> float:
        return self.landscape.cost(self.landscape.along(entry, offset))

    def _size_of(self, entry: int) -> float:
        return max(abs(float(self.action[entry])), _SMALL * SMALLEST_ACTION)

    @cached_property
    def _slopes_here(self) -> tuple[Array, Array]:
        return self._forward(self._x, self.steps)

    def _forward(self, profile: Array, steps: Array) -> tuple[Array, Array]:
        """Return the cost's slopes by forward differences, and their noise."""
        landscape, own = self.landscape, self.landscape.problem.block
        slopes, value = np.zeros(len(steps)), landscape.cost(profile)
        for entry in np.flatnonzero(steps).tolist():
            moved = profile.copy()
            moved[own.start + entry] += steps[entry]
            slopes[entry] = (landscape.cost(moved) - value) / steps[entry]
        noise = (self._noises + EPSILON * abs(value)) / np.abs(np.where(steps, steps, 1.0))
        return slopes, noise + EPSILON * np.abs(slopes)
