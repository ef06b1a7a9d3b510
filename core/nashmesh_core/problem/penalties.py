"""Non-smooth terms of a cost. An agent never differentiates one: it takes its proximal map,

prox(p, α) = argmin over the action set of α·penalty(x) + ‖x − p‖²/2.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import partial

import numpy as np

from nashmesh_core.arrays import EPSILON, Array, max_norm
from nashmesh_core.problem.sets import ActionSet, Ball, Box, Budget
from nashmesh_core.protocol.shares import Hinges

Proximal = Callable[[Array, Array], Array]
"""prox(p, α), with a step α for each entry. Only some maps allow those steps to differ."""

_MOST_SWEEPS = 2000


class PiecewiseLinear:
    """A sum of absolute values and hinges, entry by entry.

    `kinks` has the shape (terms, entries), with each column sorted. `slopes` has one row more.
    """

    def __init__(self, terms: list[Hinges]) -> None:
        parts = np.array([(term.at, term.below, term.above) for term in terms]).transpose(1, 0, 2)
        order = np.argsort(parts[0], axis=0, kind="stable")
        self.kinks, self._below, self._above = (np.take_along_axis(p, order, 0) for p in parts)
        rises = np.vstack([-self._below.sum(axis=0), self._below + self._above])
        self.slopes: Array = np.cumsum(rises, axis=0)
        """The penalty's slope before the first kink, and after each."""

    def __call__(self, action: Array) -> float:
        past = action - self.kinks
        return float(np.maximum(self._above * past, -self._below * past).sum())

    def proximal(self, point: Array, step: Array) -> Array:
        """Return the proximal point: each piece shifts it by its slope, as far as its kink."""
        shifted = point - step * self.slopes
        shifted[:-1] = np.minimum(shifted[:-1], self.kinks)
        result: Array = shifted.max(axis=0)
        return result

    def within(self, actions: ActionSet) -> Proximal:
        if isinstance(actions, Box):
            return lambda point, step: actions(self.proximal(point, step))
        if isinstance(actions, Budget):
            return partial(self.within_budget, actions)
        return within(self.proximal, actions)

    def within_budget(self, budget: Budget, point: Array, step: Array) -> Array:
        """Return the proximal point within a budget: a box with a bound on the sum of the entries.

        The point's sum is piecewise linear in that bound's multiplier (its price). So this finds
        the piece on which the sum meets the bound, and interpolates on it.
        """

        def at_price(price: float) -> Array:
            return budget.box(self.proximal(point - price * step, step))

        if not budget.exact and (free := at_price(0.0)).sum() <= budget.total:
            return free
        corners = np.vstack([self.kinks, budget.box.lower, budget.box.upper])
        prices = np.unique(((point - step * self.slopes)[:, None] - corners) / step)
        prices = prices[np.isfinite(prices)]
        beyond = max(max_norm(prices), abs(budget.total) / step.max()) or 1.0
        ends = [prices[0] - beyond, *prices.tolist(), prices[-1] + beyond]
        after = bisect_left(
            ends, -budget.total, 1, len(ends) - 1, key=lambda price: -at_price(price).sum()
        )
        high, low = at_price(ends[after - 1]), at_price(ends[after])
        span = high.sum() - low.sum()
        if not span:
            return low
        # Interpolate from the nearer end, and twice, since a far end leaves a rounding error.
        near = low if budget.total - low.sum() < span / 2 else high
        for _ in range(2):
            near = near + (budget.total - near.sum()) / span * (high - low)
        return budget.box(near)


def project_onto_budget(budget: Budget, point: Array, step: Array) -> Array:
    """Project onto a budget, in the norm that weighs each entry by 1/step."""
    if (step == step[0]).all():
        return budget(point)
    nothing = [0.0] * len(point)
    return PiecewiseLinear([Hinges(nothing, nothing, nothing)]).within_budget(budget, point, step)


def within(proximal: Proximal, actions: Callable[[Array], Array]) -> Proximal:
    """Return the proximal map within a set, from the plain map and the set's projection."""
    if isinstance(actions, Ball):
        return partial(_within_ball, proximal, actions)
    return partial(_alternate, proximal, actions)


def _within_ball(proximal: Proximal, ball: Ball, point: Array, step: Array) -> Array:
    """Return the proximal point within a ball.

    The ball's multiplier scales the step, and the point's offset from the centre, by one factor
    (`share`). Bisection finds the factor that puts the result on the ball's surface.
    """

    def shrunk(share: float) -> Array:
        return proximal(ball.center + share * (point - ball.center), share * step)

    def is_inside(action: Array) -> bool:
        return bool(np.hypot.reduce(action - ball.center, initial=0.0) <= ball.radius)

    if is_inside(found := shrunk(1.0)):
        return found
    low, high = 0.5, 1.0
    while low > 1e-100 and not is_inside(shrunk(low)):
        low, high = low / 2, low
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if is_inside(shrunk(middle)) else (low, middle)
    return ball(shrunk(high))


def _alternate(
    proximal: Proximal, actions: Callable[[Array], Array], point: Array, step: Array
) -> Array:
    """Return the proximal point within any set, by Dykstra's method.

    It is slow where a kink all but touches a face.
    """
    correction = np.zeros(len(point))
    for _ in range(_MOST_SWEEPS):
        free = proximal(point - correction, step)
        inside = actions(free + correction)
        correction = correction + free - inside
        if max_norm(free - inside) <= 4 * EPSILON * (max_norm(inside) + max_norm(correction)):
            break
    return inside
