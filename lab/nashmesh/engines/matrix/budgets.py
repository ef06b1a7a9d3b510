"""Projects many players' actions at once, each onto a box with or without an exact budget.

An exact budget fixes the sum of an action's entries. Arrays have a row for each player. A row's
*price* is the multiplier of its budget, and has nothing to do with the game's shared constraints.
"""

import numpy as np
from numpy.typing import NDArray

from nashmesh_core.arrays import EPSILON, Array
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.sets import ActionSet, Budget

_NEWTON_STEPS = 3


def can_project(problem: Problem) -> bool:
    actions = problem.project
    is_budget = (
        isinstance(actions, Budget) and actions.exact and np.isfinite(actions.box.lower).all()
    )
    return problem.box is not None or bool(is_budget and not problem.penalty)


class Budgets:
    def __init__(self, sets: list[ActionSet], is_used: NDArray[np.bool_]) -> None:
        """Lay each player's entries where its row of `is_used` is true. The rest stay at 0."""
        self.lower, self.upper = np.zeros((2, *is_used.shape))
        self.lower[is_used] = np.concatenate([actions.bounds.lower for actions in sets])
        self.upper[is_used] = np.concatenate([actions.bounds.upper for actions in sets])
        self._totals = np.array([s.total if isinstance(s, Budget) else np.nan for s in sets])
        self.has_budget, self._prices = ~np.isnan(self._totals), np.zeros(len(sets))

    def project(self, points: Array, steps: Array) -> Array:
        """Project each row, in the norm that the steps weigh.

        The result is clip(point − price·step), at the price that meets the budget. From the last
        prices, Newton's method mostly finds that at once. Where it fails, `_by_sorting` does.
        """
        self._prices[~np.isfinite(self._prices)] = 0
        actions = self._clip(points - self._prices[:, None] * steps, slice(None))
        rows = np.flatnonzero(self.has_budget)
        for attempt in range(_NEWTON_STEPS + 1):
            some = rows if len(rows) < len(points) else slice(None)
            clipped, step = actions[some], steps[some]
            excess = np.einsum("ae->a", clipped) - self._totals[some]
            if attempt:
                size = np.abs(self._prices[some]) * step[:, 0] + np.abs(self._totals[some])
                is_open = np.abs(excess) > 16 * EPSILON * size
                rows, clipped, step, excess = (
                    rows[is_open],
                    clipped[is_open],
                    step[is_open],
                    excess[is_open],
                )
                some = rows
            if not len(rows):
                break
            if attempt < _NEWTON_STEPS:
                is_free = (self.lower[some] < clipped) & (clipped < self.upper[some])
                slope = np.einsum("ae,ae->a", is_free, step)
                self._prices[some] += excess / np.where(slope, slope, np.inf)
            else:
                self._prices[rows] = self._by_sorting(points[rows], step, rows)
            actions[some] = self._clip(points[some] - self._prices[some, None] * step, some)
        return actions

    def _clip(self, points: Array, rows: np.ndarray | slice) -> Array:
        np.maximum(points, self.lower[rows], out=points)
        np.minimum(points, self.upper[rows], out=points)
        return points

    def _by_sorting(self, points: Array, steps: Array, rows: np.ndarray) -> Array:
        """Return the exact prices of these rows, by sorting their breakpoints.

        As a price rises, the sum falls along straight pieces, which end where an entry meets a
        bound.
        """
        ends = np.hstack([points - self.upper[rows], points - self.lower[rows]]) / np.tile(steps, 2)
        order = ends.argsort(axis=1)
        ends = np.take_along_axis(ends, order, 1)
        slopes = np.take_along_axis(np.hstack([steps, -steps]), order, 1).cumsum(axis=1)[:, :-1]
        falls = slopes * np.diff(ends)
        excess = (
            (self.upper[rows].sum(axis=1) - self._totals[rows])[:, None]
            - falls.cumsum(axis=1)
            + falls
        )
        piece = np.arange(len(rows)), np.maximum(np.count_nonzero(excess > 0, axis=1) - 1, 0)
        prices: Array = ends[piece] + excess[piece] / np.maximum(slopes[piece], steps.min(axis=1))
        return prices
