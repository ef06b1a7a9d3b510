"""The derivatives of a vector of constraints in the own action, from its values.

Each constraint is a row, and one set of calls serves all the rows, so the work does not grow with
their number. Along each axis it takes five values, as `differences.py` does for a cost. It then
tries shorter steps while a row's fourth difference (its misfit) is well above rounding, or longer
ones while rounding hides the change. Each row keeps the slope that has the least error.
"""

from collections.abc import Callable

import numpy as np

from nashmesh_core.arrays import EPSILON, SMALLEST_ACTION, Array, max_norm
from nashmesh_core.problem.constraints import Constraints
from nashmesh_core.problem.differences import FARTHEST, NEARLY_CENTRAL, ONE_SIDED
from nashmesh_core.problem.sets import Box
from nashmesh_core.problem.usercode import UndefinedError

_FIRST_STEP = 0.7 * 2.0**-11  # of the entry's size; a fourth difference is then near rounding
_SMALL_ENTRY = 2.0**-4  # of the whole action: an entry below this takes its size from that
_CLEAR_MISFIT = 256  # times the rounding, above which a shorter step does better
_CLEAR_CHANGE = 2.0**34  # times the rounding, which gives a slope to about ten digits
_SHORTER, _LONGER = 1 / 8, 64
_MOST_TRIES = 16


def own_jacobian(constraints: Constraints, profile: Array, own: slice, bounds: Box) -> Array:
    """Return the Jacobian, with a row for each value and a column for each own entry."""
    values, action = constraints(profile), profile[own]
    rounding = EPSILON * constraints.term_sizes(profile)
    sizes = np.maximum(np.abs(action), _SMALL_ENTRY * max_norm(action))
    if sizes.max() <= SMALLEST_ACTION:
        sizes[:] = max(max_norm(profile), SMALLEST_ACTION)
    below, above = bounds.rooms(action)[0]
    jacobian = np.zeros((len(values), len(action)))
    for entry in np.flatnonzero(bounds.upper > bounds.lower).tolist():

        def rise(offset: float, place: int = own.start + entry) -> Array:
            moved = profile.copy()
            moved[place] += offset
            return constraints(moved) - values

        step = _FIRST_STEP * sizes[entry]
        jacobian[:, entry] = _slopes(rise, rounding, step, below[entry], above[entry])
    return jacobian


def _slopes(
    rise: Callable[[float], Array], rounding: Array, step: float, below: float, above: float
) -> Array:
    """Return each row's slope along one axis, or 0 where the slope is within its error.

    `rise` gives the rows' change at an offset, which may go `below` down and `above` up.
    """
    slopes, errors = np.zeros(len(rounding)), np.full(len(rounding), np.inf)
    sign, longest = 1 if above >= below else -1, min(max(below, above) / 4, max(FARTHEST, step))
    may_lengthen = True
    for _ in range(_MOST_TRIES):
        step = min(step, longest)
        first, weights = NEARLY_CENTRAL if min(below, above) > step else ONE_SIDED
        try:
            rises = [rise(k * sign * step) if k else 0 * rounding for k in range(first, first + 5)]
        except UndefinedError:
            if np.isfinite(errors).any():
                break
            # At the edge of the function's domain, try each side alone.
            sign, step, may_lengthen, below = -sign, step * _SHORTER, False, 0.0
            continue
        a, b, c, d, e = rises
        change, misfit = np.abs(e - a), np.abs(a - 4 * (b + d) + 6 * c + e)
        noise = rounding + EPSILON * change
        # A row that does not move says nothing: its change may be below its rounding.
        is_better = ((misfit + 8 * noise) / step < errors) & (change + misfit > 0)
        slope = sum(weight * value for weight, value in zip(weights, rises, strict=True))
        slopes = np.where(is_better, slope / (12 * sign * step), slopes)
        errors = np.where(is_better, (misfit + 8 * noise) / step, errors)
        if (is_better & (misfit > _CLEAR_MISFIT * noise)).any():
            step, may_lengthen = step * _SHORTER, False
        elif may_lengthen and step < longest and _is_faint(change, noise):
            step *= _LONGER
        else:
            break
    return np.where(np.abs(slopes) > errors, slopes, 0.0)


def _is_faint(change: Array, noise: Array) -> bool:
    """Return whether no row has moved, or one has moved too little for its slope to be precise."""
    return not change.any() or bool(((change > 0) & (change < _CLEAR_CHANGE * noise)).any())
