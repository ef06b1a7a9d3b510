"""A player's look for a better reply far away, which no step would find.

Extrapolation settles on a hilltop as readily as in a valley, and any step stays in the valley that
it began in. So before the agents stop, each player samples its set while the others stand still.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from nashmesh_agent.rules.anderson.model import Model
from nashmesh_agent.rules.anderson.tangent import Tangent, dot
from nashmesh_agent.rules.view import View
from nashmesh_core.arrays import Array
from nashmesh_core.problem.usercode import UserCodeError

_OCTAVES = range(-7, 9)  # samples near the action lie within 2^octave times its size
_PASSES = 3
_DESCENT_STARTS = slice(9, 17, 2)  # the samples at 1/8, 1/4, 1/2 and all of the action's size
_DESCENT_STEPS = 12
_NEARLY = 2.0**-30  # a constraint may be missed by a move of this share of the action's size
_OPEN_END = 4  # a bound that the set lacks is taken to be this many times the action's size away
# A fall in cost counts if it is this share of what a move of the action's size costs in the model.
_OF_THE_MODEL = 2.0**-20
# This share of the cost counts too, in case the model was measured at a kink.
_OF_THE_COST = 2.0**-10
_COST_ROUNDING = 2.0**-30


def better_reply(
    view: View, tangent: Tangent, multipliers: Array, model: Model, room: Array
) -> Array | None:
    """Return a feasible action that gains more than a convex problem would allow, or None.

    `tangent` is the player's problem linearised at its action, and `model` has its curvature.
    `multipliers` are those of its own constraints. `room` is how much more of each shared
    constraint it may use.
    """
    action, slope, metric = tangent.action, tangent.slope(multipliers), model.metric
    start, lagrangian = view.cost(tangent.z), tangent.lagrangian(action, multipliers)
    margin = _OF_THE_MODEL * (metric.scales**2 * metric.matrix.diagonal()).max()
    margin = min(margin, _OF_THE_COST * abs(start)) + _COST_ROUNDING * abs(start)
    best, lowest = None, start
    points = [*map(view.project, _samples(view, action, metric.scales))]
    if model.has_concave_constraint:
        points += _descents(view, tangent, metric.matrix, room, points[_DESCENT_STARTS])
    # The action meets its constraints only as nearly as the agents have come to the answer.
    slack = [_NEARLY * dot(np.abs(rows), metric.scales) for rows in tangent.jacobians]
    for point in points:
        with suppress(UserCodeError):  # a function may fail so far from where it is needed
            if not (cost := view.cost(tangent.with_action(point))) < lowest - margin:
                continue
            taken, own_values = tangent.constraints_at(point)
            excess = np.where(view.is_equality, np.abs(taken), taken - room)
            is_feasible = (excess <= slack[0]).all() and (
                own_values <= np.maximum(tangent.values.own, 0) + slack[1]
            ).all()
            most_if_convex = max(0.0, -float(dot(slope, point - action)))
            gain = lagrangian - tangent.lagrangian(point, multipliers)
            if is_feasible and gain > 2 * most_if_convex + margin:
                best, lowest = point, cost
    return best


def _descents(
    view: View, tangent: Tangent, metric: Array, room: Array, starts: list[Array]
) -> Iterator[Array]:
    """Yield the ends of descents from a few samples, with the shared rows as constraints too.

    Better replies on a concave constraint lie right on it, where no sample falls.
    """
    for action in starts:
        with suppress(UserCodeError, ArithmeticError):
            for _ in range(_DESCENT_STEPS):
                there = Tangent(view, tangent.with_action(action), 0 * room)
                taken, own_values = tangent.constraints_at(action)
                shared, equal = there.jacobians.shared, view.is_equality
                rows = np.vstack([there.jacobians.own, shared, -shared[equal]])
                rooms = np.concatenate([-own_values, room * ~equal - taken, taken[equal]])
                rooms[~rows.any(axis=1)] = 0
                action = view.quadratic_step(action, there.gradient, metric, rows, rooms).action
            yield action


def _samples(view: View, action: Array, scales: Array) -> Iterator[Array]:
    """Yield random points, by turns anywhere in the box and at some distance from the action."""
    lower = np.where(np.isfinite(view.lower), view.lower, action - _OPEN_END * scales)
    upper = np.where(np.isfinite(view.upper), view.upper, action + _OPEN_END * scales)
    for octave in [*_OCTAVES] * _PASSES:
        anywhere, nearby = view.random.random((2, len(action)))
        yield lower + (upper - lower) * anywhere
        yield action + scales * (2 * nearby - 1) * 2.0**octave
