"""The second derivatives of a player's Lagrangian: its cost, plus its weighted constraints."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nashmesh_core.arrays import EPSILON, Array
from nashmesh_core.problem.constraints import Constraints
from nashmesh_core.problem.costs import AffineCost, Change
from nashmesh_core.problem.coupling import either_way
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.usercode import UndefinedError

# Differences are taken over this share of an entry's size. A step needs only the first digits of
# these derivatives, so it is long enough to keep rounding out of a second difference.
_NUDGE = 2.0**-10
# The others' entries move in groups, since each move takes a gradient. There may be 16 groups, or 2
# for each own entry if that is more. Fewer would give a rougher coupling.
_FEWEST_GROUPS = 16
_GROUPS_PER_ENTRY = 2
# A second difference below this many roundings counts as zero. It is a generous count for four
# values, so that a linear constraint shows no curvature.
_NOISES = 16
# A nudge is at most the distance to a bound divided by this, so that two in a row stay well inside.
_STEPS_IN_THE_ROOM = 4


class Curvature(NamedTuple):
    of_cost: Array
    """The Jacobian of the cost's gradient in the own action."""
    of_constraints: Array
    """The Jacobian of the weighted constraints' gradient in the own action."""
    coupling: Array
    """Each column is the change of the own gradient when an entry of the others moves by its size.
    Where entries move in groups, their signs are random, which keeps coupling @ coupling.T."""


def measure_curvature(
    problem: Problem, profile: Array, sizes: Array, prices: Array, multipliers: Array
) -> Curvature:
    """Return the derivatives at the profile, by finite differences where they are not known.

    `sizes` has a typical size for each entry of the profile. `prices` weigh the shared constraints,
    and `multipliers` the player's own.
    """
    moves = _moves_of_others(sizes, problem.block, len(profile))
    if isinstance(problem.cost, AffineCost):
        rows = problem.cost.jacobian()
        of_cost, coupling = rows[:, problem.block], np.add.reduce(rows[:, None] * moves, -1)
    else:
        of_cost, change = problem.cost.own_jacobian(profile), problem.cost.change_near(profile)
        coupling = _columns(change, moves, len(of_cost))
    weighted: list[tuple[Constraints | None, Array]] = [
        (problem.shared_functions, prices[problem.function_rows]),
        (problem.own_constraints, multipliers),
    ]
    of_constraints = np.zeros(of_cost.shape)
    for constraints, weights in weighted:
        if constraints is not None and weights.any():
            change = _change_of_slopes(problem, constraints, weights, profile, sizes)
            of_constraints += _own_columns(change, problem, profile, sizes)
            coupling = coupling + _columns(change, moves, len(of_cost))
    return Curvature(of_cost, of_constraints, coupling)


def _change_of_slopes(
    problem: Problem, constraints: Constraints, weights: Array, profile: Array, sizes: Array
) -> Change:
    """Return a function that gives how the weighted constraints' slopes change with a move.

    It takes forward differences, whose bias cancels in a change.
    """
    steps, first = _own_steps(problem, profile, sizes), problem.block.start
    noise = _NOISES * EPSILON * np.add.reduce(np.abs(weights) * constraints.term_sizes(profile))

    def rises(at: Array) -> Array:
        points = np.tile(at, (len(steps) + 1, 1))
        points[np.arange(len(steps)), first + np.arange(len(steps))] += steps
        values = np.add.reduce(weights * np.array([*map(constraints, points)]), 1)
        rises: Array = values[:-1] - values[-1]
        return rises

    def change(move: Array) -> Array:
        difference = rises(profile + move) - here
        return np.where(np.abs(difference) > noise, difference / np.where(steps, steps, 1), 0.0)

    here = rises(profile)
    return change


def _own_steps(problem: Problem, profile: Array, sizes: Array) -> Array:
    """Return a short step for each own entry, towards the far end of its range."""
    below, above = problem.project.bounds.rooms(profile[problem.block])[0]
    lengths = np.minimum(
        _NUDGE * sizes[problem.block], np.maximum(below, above) / _STEPS_IN_THE_ROOM
    )
    return np.where(above >= below, lengths, -lengths)


def _own_columns(change: Change, problem: Problem, profile: Array, sizes: Array) -> Array:
    steps = _own_steps(problem, profile, sizes)
    moves = np.zeros((len(steps), len(profile)))
    moves[:, problem.block] = np.diag(steps / _NUDGE)
    return _columns(change, moves, len(steps)) * _NUDGE / np.where(steps, steps, np.inf)


def _moves_of_others(sizes: Array, own: slice, length: int) -> Array:
    """Return one move of the profile in each row, which shifts a group of the others' entries."""
    most = max(_FEWEST_GROUPS, _GROUPS_PER_ENTRY * (own.stop - own.start))
    entries = np.array([at for at in np.flatnonzero(sizes) if not own.start <= at < own.stop], int)
    words = np.random.PCG64(0).random_raw(len(entries))  # a stream that numpy keeps stable
    signs = np.where(words & 1, 1.0, -1.0) if len(entries) > most else 1.0
    moves = np.zeros((min(len(entries), most), length))
    moves[np.arange(len(entries)) % most, entries] = signs * sizes[entries]
    return moves


def _columns(change: Change, moves: Array, entries: int) -> Array:
    """Return the derivative of `change` along each of the moves as a column, or 0 if undefined."""
    columns = np.zeros((entries, len(moves)))
    for number, move in enumerate(moves):
        with suppress(UndefinedError):
            columns[:, number] = either_way(change, _NUDGE * move) / _NUDGE
    return columns
