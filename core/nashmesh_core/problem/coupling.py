"""Measures how a player's gradient depends on the whole profile, when its cost is a function.

Each measure nudges the profile (the vector of everyone's actions), and divides the gradient's
change by the nudge. `change` gives that for any move of the profile. `rows` is the length of the
gradient, which is that of the player's action.
"""

from contextlib import suppress

import numpy as np

from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.problem.costs import Change
from nashmesh_core.problem.usercode import UndefinedError

GROUPS = 8
"""Entries are nudged together in at most this many groups, so any game takes only a few calls."""
_NUDGE = 2.0**-10  # of an entry: long enough to rise above the error of a numerical gradient
_NEAR_AND_FAR = (2.0**-24, 2.0**-6)  # the fractions of a move at which a sensitivity is measured


def jacobian_by_nudges(change: Change, profile: Array, rows: int, actions: int) -> Array:
    """Return the Jacobian. Only the first `actions` columns are measured, and the rest are 0."""
    jacobian = np.zeros((rows, len(profile)))
    for column in range(actions):
        move = np.zeros(len(profile))
        move[column] = _NUDGE * (abs(profile[column]) or max_norm(profile) or 1.0)
        jacobian[:, column] = either_way(change, move) / move[column]
    return jacobian


def sensitivities_by_nudges(change: Change, moves: Array, rows: int) -> Array:
    """Estimate Σ_j |∂(gradient)/∂x_j|·|move_j| for each row of `moves`.

    The entries are nudged in `GROUPS` groups. The estimate is too low if the effects of a group's
    entries differ in sign, since they then cancel.
    """
    near, far = (
        np.array([_sensitivity(change, move, fraction, rows) for move in moves])
        for fraction in _NEAR_AND_FAR
    )
    # Either can be far too high: the near one beside a pole, the far one in a steep cost.
    return np.where(near > 0, np.minimum(near, far), far)


def either_way(change: Change, move: Array) -> Array:
    """Return the change for a move, or infer it from the opposite move if the cost has no value."""
    try:
        return change(move)
    except UndefinedError:
        return -change(-move)


def _sensitivity(change: Change, move: Array, fraction: float, rows: int) -> Array:
    total, entries = np.zeros(rows), np.flatnonzero(move)
    for group in (entries[first::GROUPS] for first in range(min(GROUPS, len(entries)))):
        probe = np.zeros(len(move))
        # The nudges are uneven, so that a cost of the difference of two entries still feels them.
        probe[group] = fraction * move[group] * (1 + (np.arange(len(group)) * 0.618) % 1)
        with suppress(UndefinedError):
            total += np.abs(either_way(change, probe)) / fraction
    return total
