"""What a profile costs a player, and what the player could save by deviating alone."""

import numpy as np

from nashmesh.games.reference import is_strongly_monotone, solve_in_box
from nashmesh_agent.curvature import natural_step
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.costs import FunctionCost
from nashmesh_core.problem import Problem
from nashmesh_core.usercode import UserCodeError

_MOST_DESCENT_STEPS = 500
_ASYMMETRY = 1e-12
_NUMERICAL_ASYMMETRY = 1e-2


def cost_and_gain(problem: Problem, x: Array) -> tuple[float | None, float | None]:
    """The gain counts the prices of shared constraints as paid; the cost leaves them out.

    Neither exists if the own block of the Jacobian is not symmetric, and no gain is given unless
    the cost is strictly convex at x. A quadratic cost is the one that is zero at x_i = 0.
    """
    try:
        curvature = problem.jacobian(x)[:, problem.block]
        slack = _ASYMMETRY if problem.is_affine else _NUMERICAL_ASYMMETRY
        if max_norm(curvature - curvature.T) > slack * max_norm(curvature):
            return None, None
        return _cost(problem, x, curvature), _gain(problem, x, curvature)
    except UserCodeError:
        return None, None


def _cost(problem: Problem, x: Array, curvature: Array) -> float | None:
    if isinstance(problem.cost, FunctionCost):
        return None if problem.cost.user_cost is None else float(problem.cost.value(x)[0])
    action = x[problem.block]
    return float(action @ (problem.cost.gradient(x) - curvature @ action / 2))


def _gain(problem: Problem, x: Array, curvature: Array) -> float | None:
    """From the gradient along the move, which avoids subtracting two nearly equal costs."""
    if not is_strongly_monotone(curvature):
        return None
    action, gradient, box = x[problem.block], problem.gradient(x), problem.box
    if not (problem.is_affine and box is not None):
        return _gain_by_descent(problem, x)
    move = solve_in_box(curvature, gradient, box.lower - action, box.upper - action)
    return None if move is None else max(0.0, float(-move @ (gradient + curvature @ move / 2)))


def _gain_by_descent(problem: Problem, x: Array) -> float:
    def gradient_at(action: Array) -> Array:
        profile = x.copy()
        profile[problem.block] = action
        return problem.gradient(profile)

    action, step, gain = x[problem.block], natural_step(problem, x), 0.0
    gradient = gradient_at(action)
    for _ in range(_MOST_DESCENT_STEPS):
        move = problem.project(action - step * gradient) - action
        ahead = gradient_at(action + move)
        simpson = (gradient + 4 * gradient_at(action + move / 2) + ahead) / 6
        saved = float(-move @ simpson)
        if move @ (ahead - gradient) > 1.5 * np.sum(move**2 / step):
            step = step / 2
        elif saved <= 1e-9 * gain:
            break
        else:
            action, gradient, gain = action + move, ahead, gain + saved
    return gain
