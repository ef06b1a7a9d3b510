"""Tests of a game's Jacobian that promise a single equilibrium.

J is the Jacobian of all the players' gradients, stacked. The game is *strongly monotone* if J + J'
is positive definite, and *merely monotone* if it is only semidefinite. Where J is not known whole,
`moves` has a small move of the actions in each row, and `columns` is about J @ moves.T.
"""

from typing import Literal

import numpy as np

from nashmesh.games.game import Game
from nashmesh.limits import MAX_VARIABLES
from nashmesh.optimality.local import Local, groups
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.problem.sets import Budget

# The relative margin in tests of an exact Jacobian. It is some thousands of roundings, so that
# rounding alone does not decide a borderline case.
_SLACK = 1e-12
# The margin for a Jacobian from finite differences. Much less would call a zero-sum game not
# monotone because of their error, and much more would pass games that are not.
_NUMERICAL_SLACK = 1e-4
# A game of functions is tested in at most this many directions. More would miss less, but each
# takes a gradient of every player.
_DIRECTIONS = 12

Monotonicity = Literal["strong", "mere", "none"]
"""Whether a game is strongly monotone, merely monotone or neither, as far as the tests saw."""


def jacobian_along(game: Game, x: Array, locals_: list[Local], moves: Array) -> Array:
    """Return a column for each row of `moves`: the change in all the players' gradients."""
    moved = map(game.profiles, x + np.pad(moves, [(0, 0), (0, len(x) - moves.shape[1])]))
    return np.array([np.concatenate([*map(Local.change, locals_, seen)]) for seen in moved]).T


def is_monotone_in_some_units(game: Game, columns: Array, moves: Array | None = None) -> bool:
    """Return whether the game is strongly monotone along the moves that gave the columns.

    Without `moves`, the columns are those of the Jacobian.

    Scaling a player's cost changes no equilibrium, so the test is also tried with each cost divided
    by its mean diagonal entry. That is not done with shared constraints, whose prices are common.
    """

    def passes(weights: Array) -> bool:
        weighted = weights[:, None] * columns
        return is_strongly_monotone(weighted if moves is None else moves @ weighted)

    if passes(np.ones(len(columns))):
        return True
    if game.roster.constraints or columns.shape[0] != columns.shape[1]:
        return False
    diagonal = np.abs(columns.diagonal() * (1 if moves is None else moves.diagonal()))
    means = np.array([diagonal[place].mean() for place in game.places])
    return bool(means.all()) and passes(np.repeat(1 / means, game.sizes))


def is_strongly_monotone(jacobian: Array) -> bool:
    diagonal = jacobian.diagonal()
    if not (diagonal > 0).all():
        return False
    root = np.sqrt(diagonal)
    scaled = jacobian / root / root[:, None]  # so that the actions' units do not matter
    try:
        np.linalg.cholesky(scaled + scaled.T - _SLACK * np.eye(len(root)))
    except np.linalg.LinAlgError:
        return False
    return True


def is_diagonally_dominant(jacobian: Array) -> bool:
    """Return whether some scaling of the variables makes the Jacobian diagonally dominant.

    Every box then holds exactly one equilibrium.
    """
    diagonal = jacobian.diagonal()
    if not (diagonal > 0).all():
        return False
    comparison = 2 * np.eye(len(diagonal)) - np.abs(jacobian / diagonal[:, None])
    try:
        units = np.linalg.solve(comparison, np.ones(len(diagonal)))
    except np.linalg.LinAlgError:
        return False
    return bool((units > 0).all() and (comparison @ units > _SLACK * units).all())


def monotonicity(game: Game, x: Array, players: list[Local]) -> Monotonicity:
    """Classify the game: exactly if it is affine, and otherwise at x, in a few directions."""
    if game.is_affine and len(x) > MAX_VARIABLES:
        return "strong"  # only the kinds whose prices rise with the total can be so large
    if game.is_affine:
        jacobian = game.jacobian(x)[game.actions, game.actions]
        if is_monotone_in_some_units(game, jacobian):
            return "strong"
        return _mere_or_none(game, np.eye(len(jacobian)), jacobian, _SLACK * len(jacobian))
    steps = np.concatenate([player.steps for player in players])
    moves = groups(len(steps), _DIRECTIONS) * steps
    moves = moves[moves.any(axis=1)]
    columns = jacobian_along(game, x, players, moves)
    is_defined = len(moves) > 0 and bool(np.isfinite(columns).all())
    if not is_defined or is_monotone_in_some_units(game, columns, moves):
        return "strong"
    return _mere_or_none(game, moves, columns, _NUMERICAL_SLACK)


def _mere_or_none(game: Game, moves: Array, columns: Array, slack: float) -> Monotonicity:
    """Return "mere" if the Jacobian is positive semidefinite along the moves, or else "none".

    Only moves that keep an exact budget count, so a constant-sum game is as good as a zero-sum one.
    """
    lengths = np.linalg.norm(moves, axis=1)
    moves, columns = moves / lengths[:, None], columns / lengths
    sets = zip((problem.project for problem in game.players), game.places, strict=False)
    budgets = [place for actions, place in sets if isinstance(actions, Budget) and actions.exact]
    totals = np.array([moves[:, place].sum(axis=1) for place in budgets])
    within = np.eye(len(moves))
    if budgets:
        within -= np.linalg.pinv(totals) @ totals
    form = within @ moves @ columns @ within
    shift = slack * max_norm(moves @ columns) + np.finfo(float).tiny
    try:
        np.linalg.cholesky(form + form.T + shift * np.eye(len(form)))
    except np.linalg.LinAlgError:
        return "none"
    return "mere"
