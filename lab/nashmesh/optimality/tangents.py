"""A player's problem with its constraints replaced by their tangents at one profile.

At that profile the two have the same first-order conditions, so a projected gradient step tests
both alike. The derivatives are scipy's, so that the check cannot repeat a mistake of the agents'.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nashmesh.optimality.activity import ACTIVE_FOR_SLOPE_ERROR
from nashmesh.optimality.landscape import Landscape
from nashmesh_core.arrays import EPSILON, SMALLEST_ACTION, Array, max_norm
from nashmesh_core.problem.constraints import Constraints
from nashmesh_core.problem.penalties import within
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.sets import Box, Flat, Polyhedron

# The first step, as a fraction of an entry's size. It is long, to keep rounding small, and scipy
# shortens it until its estimates agree.
_FIRST_STEP = 2.0**-5
# Factors on the first step, tried in turn while the slopes are imprecise. They go ever further both
# ways, since a constraint may vary on quite another scale than the action's.
_OTHER_FIRST_STEPS = (2.0**-10, 2.0**12, 2.0**-22, 2.0**26)
# An entry counts as at least this fraction of the whole action, or one near 0 would get no step.
_SMALL_ENTRY = 2.0**-4
# No other first step is tried once the error is below this fraction of a row's largest slope. It is
# about 6e-11: well below the default tol, yet within reach of finite differences.
_PRECISE = 2.0**-34
# An allowance, in roundings of a value, for how scipy's one-sided formulas magnify rounding.
_NOISES = 64
# Inequalities are loosened by a few roundings, lest rounding empty a set that has no interior.
_THICKNESS = 16 * EPSILON
# The most iterations that scipy makes from one first step. Another first step is then tried.
_MOST_ITERATIONS = 6
# scipy is asked for more than `_PRECISE`, since rounding is then added to its estimate of error.
_TOLERANCE = _PRECISE / 16


class Linearised(NamedTuple):
    problem: Problem
    error: float = 0.0
    """The largest relative error in the slopes of the constraints that matter."""


def linearised(landscape: Landscape) -> Linearised:
    """Return the player's problem with each constraint replaced by its tangent at the profile.

    Raise `UserCodeError` if a constraint has no value. The error is not finite if it has no slope.
    """
    original, x = landscape.problem, landscape.x
    if not original.has_constraint_functions:
        return Linearised(original)
    problem, errors = copy(original), [0.0]
    if original.shared_functions:
        slopes, error = _jacobian(landscape, original.shared_functions)
        is_priced = x[original.prices][original.function_rows] != 0
        # `usage` has the player's coefficients in each shared constraint, one a row.
        problem.usage = original.usage.copy()
        problem.usage[original.function_rows] = np.where(
            is_priced[:, None], slopes, np.nan_to_num(slopes)
        )
        errors += error[is_priced].tolist()
    if original.own_constraints:
        slopes, error = _jacobian(landscape, original.own_constraints)
        # A broken constraint is shifted to pass through the action. The breach is judged apart.
        rooms = np.maximum(-original.own_constraints(x), 0)
        is_near = rooms <= ACTIVE_FOR_SLOPE_ERROR * original.own_constraints.term_sizes(x)
        slopes = np.where(is_near[:, None], slopes, np.nan_to_num(slopes))
        errors += error[is_near].tolist()
        if np.isfinite(slopes).all():
            cut = polyhedron(original, slopes, slopes @ landscape.action + rooms, landscape.action)
            problem.box, problem.proximal = None, proximal_within(original, cut)
    return Linearised(problem, float(np.max(errors)))


def polyhedron(
    problem: Problem,
    rows: Array,
    bounds: Array,
    near: Array,
    equal: NDArray[np.bool_] | None = None,
) -> Polyhedron | Flat:
    """Return the set of y with rows @ y ≤ bounds, within the flat faces of the player's set."""
    equal = np.zeros(len(rows), bool) if equal is None else equal
    bounds = bounds + ~equal * _THICKNESS * (np.abs(rows) @ np.abs(near))
    if (faces := problem.faces) is not None:
        rows, bounds = np.vstack([rows, faces.rows]), np.concatenate([bounds, faces.upper])
        equal = np.concatenate([equal, faces.lower == faces.upper])
    box = problem.project.bounds
    return Flat(box, rows, bounds, equal) if equal.any() else Polyhedron(box, rows, bounds)


def proximal_within(
    problem: Problem, cut: Callable[[Array], Array]
) -> Callable[[Array, Array], Array]:
    """Return the player's proximal map, restricted to the `polyhedron` that `cut` projects onto."""
    if problem.faces is not None and problem.penalty is None:
        return lambda point, _: cut(point)
    return within(problem.proximal, cut)


def _jacobian(landscape: Landscape, constraints: Constraints) -> tuple[Array, Array]:
    """Return the constraints' slopes in the own action, and each row's relative error."""
    from scipy.differentiate import jacobian  # slow to load, and seldom needed

    action, bounds, count = landscape.action, landscape.bounds, len(constraints(landscape.x))
    rounding = _NOISES * EPSILON * constraints.term_sizes(landscape.x)[:, None]

    def values(point: Array) -> Array:
        return landscape.values(constraints, point, count)

    slopes, errors = np.full((count, len(action)), np.nan), np.full((count, len(action)), np.inf)
    is_fixed = bounds.lower >= bounds.upper
    for factor in (1, *_OTHER_FIRST_STEPS):
        steps, directions = _first_steps(landscape, bounds, factor)
        found = jacobian(
            lambda actions: np.apply_along_axis(values, 0, actions),
            action,
            initial_step=steps,
            step_direction=directions,
            maxiter=_MOST_ITERATIONS,
            tolerances={"rtol": _TOLERANCE},
        )
        error = np.nan_to_num(found.error + rounding / steps, nan=np.inf)
        is_better = (error < errors) & np.isfinite(found.df)
        slopes, errors = np.where(is_better, found.df, slopes), np.where(is_better, error, errors)
        slopes[:, is_fixed] = errors[:, is_fixed] = 0
        slopes[np.abs(slopes) <= errors] = 0  # such a slope cannot be told from 0
        largest = np.abs(slopes).max(axis=1)
        relative_errors = errors.max(axis=1) / np.where(largest == 0, np.inf, largest)
        if (relative_errors <= _PRECISE).all() and (largest.all() or factor > 1):
            break
    return slopes, relative_errors


def _first_steps(
    landscape: Landscape, bounds: Box, factor: float
) -> tuple[Array, NDArray[np.intp]]:
    """Return each entry's first step, and its side: 0 for both, or ±1 if a bound is in the way."""
    action, size = landscape.action, max_norm(landscape.action)
    if size <= SMALLEST_ACTION:
        size = max(max_norm(landscape.x[: landscape.problem.prices.start]), SMALLEST_ACTION)
    below, above = action - bounds.lower, bounds.upper - action
    steps = factor * _FIRST_STEP * np.maximum(np.abs(action), _SMALL_ENTRY * size)
    steps = np.where(
        bounds.lower < bounds.upper, np.minimum(steps, np.maximum(below, above)), steps
    )
    return steps, np.where(np.minimum(below, above) > steps, 0, np.where(above >= below, 1, -1))
