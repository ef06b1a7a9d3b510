"""Looks for a better action for one player, while the others stay where they are.

It descends from the player's action. Then it samples the set, near and far, each point together
with the one halfway there. In a convex cost the halfway point never lies above the chord. Where it
does, there may be another valley, and it descends from there too. If the player has a gradient and
no cost, differences of cost are found by integrating it. Costs here include the player's penalty
and its *charges*, which are what it pays at the prices of the shared constraints.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashmesh.optimality.local import Local
from nashmesh_core.arrays import EPSILON, SMALLEST_ACTION, Array, max_norm

# Each player gets at least this many samples, so that some are left for the whole set after the
# likely points, of which there are up to 26.
FEWEST_SAMPLES = 48
# No player gets more samples than this. More would find narrower valleys, but slow every check.
_MOST_SAMPLES = 600
# The players divide this many samples, which take about a tenth of a second with cheap costs.
_SAMPLES_IN_ALL = 1800
# Descents start from at most this many points that hint at another valley. Each is costly.
_VALLEYS = 3
# The most steps in a descent. It need only show a gain, and not reach the very bottom.
_DESCENT_STEPS = 40
# Samples lie from 2^-24 to 2^16 times the action's size away. A wider range spreads them thinner.
_OCTAVES_NEAR, _OCTAVES_FAR = 24, 16
# A difference of two costs is real if it is above this many times their noise. A smaller margin
# would report rounding as a gain, and a larger one overlook small gains.
_NOISES = 16
# The estimated error of a slope or an integral is multiplied by this, since it is no bound.
_ERRORS = 4
# A bulge below this fraction of the change along the move is ignored. Far from the action, the
# rounding may be much larger than the noise that was measured there.
_LEAST_BULGE = 2.0**-20
# A generous allowance for the rounding of a given gradient, as a fraction of its unit.
_GRADIENT_ROUNDING = 2.0**-30
# A descent ends once a step promises less than this fraction of what it has saved so far.
_NEGLIGIBLE_SAVING = 1e-9
# A descent also ends once a step promises less than a quarter of the noise, which would hide it.
_NOISE_DIVISOR = 4
# A longer move means that the cost has no lowest point. Its square is still far from overflow.
_LONGEST_MOVE = 1e90
# Armijo's test: a step must save this fraction of what it promised. A fraction near 1 allows only
# short steps, and one near 0 accepts steps that overshoot.
_SUFFICIENT_DECREASE = 0.1
# The step shrinks by the first factor if it fails, and grows by the second if the cost does not
# curve upwards. Both are large, because a descent has few steps in which to find its scale.
_BACKTRACKING, _EXPANSION = 4, 8
# A slope's integral is split near both ends of the move, where the walls of narrow valleys are.
_BREAK_POINTS = (2.0**-10, 2.0**-5, 1 - 2.0**-5, 1 - 2.0**-10)
# The quadrature takes at most this many intervals. What it leaves unresolved shows in its error.
_MOST_INTERVALS = 12
# A full step down the slope is tried, and a much shorter one in case that overshoots.
_DOWNHILL_FRACTIONS = (1, 1 / 16)
# Moves along the least curvature are these powers of 2 times the action's size. A few span the
# whole range, since the width of a hilltop is unknown.
_LEAST_CURVED_OCTAVES = (-21, -14, -7, -2, 3, _OCTAVES_FAR)
# An unbounded entry is sampled evenly within this many times the action's size. A longer reach
# covers more, but more thinly.
_REACH = 8
# Multiples of the golden ratio, modulo 1, leave no large gap however few there are. The two differ
# only in their digits, and merging them would move the samples.
_GOLDEN, _GOLDEN_ALONG_AXES = 0.6180339887, 0.618034


def samples_for_each(players: int) -> int:
    """Return how many samples each player gets.

    The number depends on the game alone, so that every machine gives the same result.
    """
    return min(max(_SAMPLES_IN_ALL // players, FEWEST_SAMPLES), _MOST_SAMPLES)


class Deviation(NamedTuple):
    """Another action for the player, and how much cost it would save."""

    action: Array
    gain: float
    doubt: float
    """How much of the gain may be rounding."""


class Search:
    def __init__(self, local: Local) -> None:
        self._local, self._landscape, self._action = local, local.landscape, local.action
        self._penalty = local.landscape.penalty(local.action)
        self._step: Array = local.sizes / local.unit
        self.looks_convex = True

    def nearby(self) -> Deviation:
        return self._descend(self._action)

    def everywhere(self, samples: int, extra_points: Iterable[Array] = ()) -> Deviation:
        """Return the best deviation found in the whole set, trying `extra_points` as well."""
        found = [self.nearby()]
        sampled = islice(chain(self._likely_points(), self._any_points()), samples)
        neighbours = [] if self._local.is_set_convex else self._local.neighbours()
        points = np.reshape([*sampled, *neighbours, *extra_points], (-1, len(self._action)))
        points = points[np.abs(points - self._action).max(axis=1) > 0]
        rises, bulges = self._probe(points)
        self.looks_convex = not bulges.any()
        cheapest_first = np.argsort(rises, kind="stable")  # with NaN last
        starts = cheapest_first[bulges[cheapest_first]][:_VALLEYS].tolist()
        for cheapest in cheapest_first[:1].tolist():
            is_better = rises[cheapest] < -_NOISES * self._local.noise - found[0].gain
            if is_better and cheapest not in starts:
                starts.append(cheapest)
        found += map(self._descend, points[starts])
        return max(found, key=lambda deviation: deviation.gain - deviation.doubt)

    def _probe(self, points: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Return how much more each point costs, and whether the cost bulges on the way there."""
        landscape, local, moves = self._landscape, self._local, points - self._action
        profiles = map(landscape.at, np.vstack([self._action + 0.5 * moves, points]))
        if landscape.has_cost:
            middle, end = np.reshape([*map(landscape.cost, profiles)], (2, -1)) - local.value
            bulge, doubt = middle - end / 2, _NOISES * local.noise + _LEAST_BULGE * abs(end)
        else:
            changes = np.reshape([*map(local.change, profiles)], (2, *moves.shape))
            middle, last = (changes * moves).sum(axis=2)
            end = moves @ (local.gradient - landscape.charges) + (4 * middle + last) / 6  # Simpson
            # In a convex cost the slope along the move never falls. This is its larger fall.
            bulge = np.where(middle - last > -middle, middle - last, -middle)
            doubt = np.abs(moves) @ (
                _ERRORS * local.error + _GRADIENT_ROUNDING * local.unit
            ) + _LEAST_BULGE * abs(last)
        penalties = np.array([*map(landscape.penalty, points)]) - self._penalty
        return end + moves @ landscape.charges + penalties, bulge > doubt

    def _with_charges(self, rise: float, start: Array, end: Array) -> float:
        landscape = self._landscape
        penalties = landscape.penalty(end) - landscape.penalty(start)
        return float(rise + landscape.charges @ (end - start) + penalties)

    def _descend(self, start: Array) -> Deviation:
        """Descend by projected gradient steps of Barzilai-Borwein length, with Armijo's test."""
        landscape, local = self._landscape, self._local
        action, step, saved = start, self._step, 0.0
        gradient, value = self._gradient(action), self._value(action)
        for _ in range(_DESCENT_STEPS):
            move = landscape.move(action, gradient, step)
            linear = float((gradient - landscape.charges) @ move)
            promised = -self._with_charges(linear, action, action + move)
            if (
                not promised > max(_NEGLIGIBLE_SAVING * saved, local.noise / _NOISE_DIVISOR)
                or max_norm(move) > _LONGEST_MOVE
            ):
                break
            ahead = landscape.bounds(action + move)
            if landscape.has_cost:
                rise = (new_value := self._value(ahead)) - value
            else:
                slopes = gradient + 4 * self._gradient(action + move / 2) + self._gradient(ahead)
                rise, new_value = float((slopes / 6 - landscape.charges) @ move), 0.0
            saving = -self._with_charges(rise, action, ahead)
            if not saving > _SUFFICIENT_DECREASE * promised:
                step = step / _BACKTRACKING
                continue
            new_gradient = self._gradient(ahead)
            bend = float(move @ (new_gradient - gradient))
            step = (
                self._step * float(move @ (move / self._step)) / bend
                if bend > 0
                else _EXPANSION * step
            )
            action, gradient, value, saved = ahead, new_gradient, new_value, saved + saving
        if landscape.has_cost:
            gain = -self._with_charges(value - local.value, self._action, action)
            rounding = EPSILON * (abs(value) + abs(self._penalty))
            doubt = _NOISES * (local.noise + rounding)
        elif start is self._action:
            gain, doubt = saved, _NOISES * EPSILON * abs(self._penalty)
        else:
            gain, doubt = self._integrated_gain(action)
        return Deviation(action, gain, doubt) if gain > 0 else Deviation(self._action, 0.0, 0.0)

    def _value(self, action: Array) -> float:
        return self._landscape.cost(self._landscape.at(action)) if self._landscape.has_cost else 0.0

    def _gradient(self, action: Array) -> Array:
        return self._local.gradient if action is self._action else self._local.gradient_at(action)

    def _integrated_gain(self, action: Array) -> tuple[float, float]:
        from scipy.integrate import quad  # slow to load, and convex games never come here

        landscape, move = self._landscape, action - self._action

        def slope(fraction: float) -> float:
            return float(landscape.gradient(landscape.along(move, fraction)) @ move)

        rise, error, *_ = quad(
            slope, 0, 1, points=_BREAK_POINTS, epsabs=0, limit=_MOST_INTERVALS, full_output=1
        )
        doubt = _ERRORS * error + _NOISES * EPSILON * abs(self._penalty)
        return -self._with_charges(rise, self._action, action), doubt

    def _likely_points(self) -> Iterator[Array]:
        """Yield points down the slope of the cost, and both ways along its least curvature."""
        landscape, action = self._landscape, self._action
        if landscape.has_cost and landscape.has_gradient:
            slopes = self._slopes_by_values() + landscape.charges
            for fraction in _DOWNHILL_FRACTIONS:
                yield action + landscape.move(action, slopes, fraction * self._step)
        for direction in self._least_curved():
            for octave in _LEAST_CURVED_OCTAVES:
                for sign in (1, -1):
                    yield landscape.project(action + sign * 2.0**octave * self._length * direction)

    def _slopes_by_values(self) -> Array:
        """Return the gradient by one-sided differences of the cost, ignoring the given one."""
        landscape, local = self._landscape, self._local
        slopes = np.zeros(len(self._action))
        for move in local.directions:
            if move.any():
                near, far = (landscape.cost(landscape.along(move, t)) - local.value for t in (1, 2))
                slopes += (2 * near - far / 2) * move / (move @ move)
        return slopes

    def _least_curved(self) -> Iterator[Array]:
        """Yield the direction of least curvature among all moves, then among unblocked ones."""
        landscape, local = self._landscape, self._local
        moves = local.directions[np.abs(local.directions).max(axis=1) > 0]
        responses = local.responses[np.abs(local.directions).max(axis=1) > 0]
        lengths = np.linalg.norm(moves, axis=1, keepdims=True)
        basis, step = moves / lengths, self._step
        curvature = basis @ (responses / lengths).T
        still = landscape.move(self._action, local.gradient, step)
        allowed = [landscape.move(self._action, local.gradient - m / step, step) for m in moves]
        free = np.nan_to_num((np.reshape(allowed, moves.shape) - still) / lengths) @ basis.T
        for span in (np.eye(len(moves)), free)[: min(len(moves), 2)]:
            within = np.nan_to_num(span @ (curvature + curvature.T) @ span.T, posinf=0, neginf=0)
            least = np.linalg.eigh(within)[1][:, 0]
            if length := max_norm(direction := least @ span @ basis):
                yield direction / length

    def _any_points(self) -> Iterator[Array]:
        """Yield points by turns: anywhere in the set, at any distance, and along one axis."""
        landscape, action, length = self._landscape, self._action, self._length
        lower = np.where(
            np.isfinite(landscape.bounds.lower), landscape.bounds.lower, action - _REACH * length
        )
        upper = np.where(
            np.isfinite(landscape.bounds.upper), landscape.bounds.upper, action + _REACH * length
        )
        generator = np.random.default_rng(0)
        for number in count():
            place = number * _GOLDEN % 1
            yield landscape.project(lower + (upper - lower) * generator.random(len(action)))
            direction = generator.normal(size=len(action))
            distance = length * 2.0 ** (place * (_OCTAVES_NEAR + _OCTAVES_FAR) - _OCTAVES_NEAR)
            yield landscape.project(action + distance * direction / max_norm(direction))
            point, entry = action.copy(), number % len(action)
            point[entry] = lower[entry] + (upper - lower)[entry] * (
                number // len(action) * _GOLDEN_ALONG_AXES % 1
            )
            yield landscape.project(point)

    @property
    def _length(self) -> float:
        """The size of the action, or if that is zero, a size from its bounds or the others."""
        landscape = self._landscape
        if self._local.size > SMALLEST_ACTION:
            return self._local.size
        widths = landscape.bounds.upper - landscape.bounds.lower
        others = max_norm(landscape.x[: landscape.problem.prices.start])
        width = float(widths[np.isfinite(widths)].max(initial=0))
        return width / _REACH or (others if others > SMALLEST_ACTION else 1.0)
