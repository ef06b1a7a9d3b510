"""A player's quadratic programme: the move d from a centre that minimises

    gradient·d + ½·dᵀ·metric·d + penalty(centre + d),    with rows @ d ≤ rooms,

and keeps centre + d in the action set. Where the set has flat faces and there is no penalty, that
is one call of DAQP, a dual active-set solver. Any other set or penalty is known only by its
proximal map, and ADMM alternates between that map and DAQP.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nashmesh_core.arrays import EPSILON, Array, max_norm
from nashmesh_core.problem.penalties import Proximal
from nashmesh_core.problem.sets import Box, Faces

_TOLERANCE = 2.0**-46  # of the programme's own size, by which DAQP may leave a row broken
_LOOSER_TOLERANCE = 2.0**-33  # for a feasible set that rounding has left no thickness
_EQUALITY = 5  # DAQP's code for such a row
_MOST_SWEEPS = 1000
_OVER_RELAXATION = 1.6  # the usual choice for ADMM, which about halves the sweeps
_REBALANCE_EVERY = 16  # sweeps between two adjustments of ADMM's weights


class InfeasibleError(ArithmeticError):
    """No move meets the rows."""


class Solution(NamedTuple):
    action: Array
    multipliers: Array
    """The multiplier of each of the rows that were given."""


class Programme:
    def __init__(
        self, bounds: Box, faces: Faces | None, proximal: Proximal, takes_uneven_steps: bool
    ) -> None:
        """With `faces`, they and the bounds are the whole set, and there is no penalty."""
        self._bounds, self._faces = bounds, faces
        self._proximal, self._takes_uneven_steps = proximal, takes_uneven_steps

    def solve(
        self, centre: Array, gradient: Array, metric: Array, rows: Array, rooms: Array
    ) -> Solution:
        if self._faces is None:
            return self._by_splitting(centre, gradient, metric, rows, rooms)
        faces, lower, upper = self._faces
        used = np.add.reduce(faces * centre, 1)
        move, multipliers = _solve(
            metric,
            gradient,
            np.vstack([faces, rows]),
            np.concatenate(
                [self._bounds.lower - centre, lower - used, np.full(len(rows), -np.inf)]
            ),
            np.concatenate([self._bounds.upper - centre, upper - used, rooms]),
            centre,
        )
        # An entry that a bound holds is put exactly on it.
        held = multipliers[: len(centre)]
        action = np.where(held > 0, self._bounds.upper, self._bounds(centre + move))
        action = np.where(held < 0, self._bounds.lower, action)
        return Solution(action, np.maximum(multipliers[len(centre) + len(faces) :], 0))

    def _by_splitting(
        self, centre: Array, gradient: Array, metric: Array, rows: Array, rooms: Array
    ) -> Solution:
        """Solve by ADMM, until DAQP's centre + move agrees with the proximal map's action.

        `weights` are ADMM's penalty parameters, and `dual` is the multiplier of that agreement.
        """
        diagonal, lowest = metric.diagonal(), np.full(len(rows), -np.inf)
        weights = diagonal if self._takes_uneven_steps else np.full(len(centre), diagonal.mean())
        action, dual = self._proximal(centre - gradient / weights, 1 / weights), 0 * gradient
        for sweep in range(1, _MOST_SWEEPS):
            slope = gradient + dual + weights * (centre - action)
            move, multipliers = _solve(
                metric + np.diag(weights), slope, rows, lowest, rooms, centre
            )
            relaxed = action + _OVER_RELAXATION * (centre + move - action)
            last, action = action, self._proximal(relaxed + dual / weights, 1 / weights)
            dual = dual + weights * (relaxed - action)
            gap, change = max_norm(centre + move - action), max_norm(action - last)
            rounding = 4 * EPSILON * (max_norm(action) + max_norm(dual / weights))
            if max(gap, change) <= max(rounding, _LOOSER_TOLERANCE * max_norm(move)):
                break
            if sweep % _REBALANCE_EVERY == 0:  # both errors fall fastest when they are alike
                weights = weights * (4.0 if gap > 8 * change else 0.25 if change > 8 * gap else 1.0)
        return Solution(action, np.maximum(multipliers, 0))

    def cut(self, action: Array, rows: Array, rooms: Array) -> Callable[[Array, Array], Array]:
        """Return the proximal map within rows @ (y − action) ≤ rooms, which the action meets."""

        def proximal(point: Array, step: Array) -> Array:
            gradient, metric = (action - point) / step, np.diag(1 / step)
            try:
                return self.solve(action, gradient, metric, rows, rooms).action
            except InfeasibleError:  # the action is outside its set
                return self._proximal(point, step)

        return proximal


def _solve(
    metric: Array, gradient: Array, rows: Array, lower: Array, upper: Array, centre: Array
) -> tuple[Array, Array]:
    """Return the move and the multipliers, from DAQP.

    If `lower` and `upper` are longer than `rows`, their first entries bound the move itself.

    DAQP's tolerances are absolute, so it is given the programme in units in which the metric's
    diagonal, each row and the gradient have about the size 1.
    """
    import daqp  # loaded only by the agents that solve such programmes

    scales = 1 / np.sqrt(metric.diagonal())
    rows = rows * scales
    row_sizes = np.abs(rows).max(axis=1)
    row_sizes[row_sizes == 0] = 1
    units = np.concatenate([scales[: len(lower) - len(rows)], row_sizes])
    lower, upper = lower / units, upper / units
    size = max(
        max_norm(gradient * scales),
        np.maximum(lower, -upper).max(initial=0),
        max_norm(centre / scales) / 16,  # the centre's rounding is in `lower` and `upper`
    )
    if not size:
        return np.zeros(len(centre)), np.zeros(len(lower))
    for tolerance in (_TOLERANCE, _LOOSER_TOLERANCE):
        move, _, outcome, details = daqp.solve(
            scales[:, None] * metric * scales,
            gradient * scales / size,
            rows / row_sizes[:, None],
            np.minimum(upper / size, 1e30),
            np.maximum(lower / size, -1e30),
            np.where(lower == upper, _EQUALITY, 0).astype(np.intc),
            primal_tol=tolerance,
            dual_tol=_TOLERANCE,
        )
        if outcome > 0:
            return size * scales * move, size * details["lam"] / units
    raise InfeasibleError
