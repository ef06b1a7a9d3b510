"""Solves the whole game for the *reference*: the equilibrium x* that errors are measured against.

An affine game in boxes is solved exactly by pivoting, and any other by Newton's method from the
run's result. There is no reference unless the Jacobian shows that the solution is unique. A *game
of functions* is one whose costs are a user's code, so that its Jacobian must be measured.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nashmesh.games.game import Game
from nashmesh.limits import MAX_VARIABLES
from nashmesh.optimality.finding import Finding
from nashmesh.optimality.landscape import Landscape
from nashmesh.optimality.local import Local
from nashmesh.optimality.monotone import (
    is_diagonally_dominant,
    is_monotone_in_some_units,
    jacobian_along,
)
from nashmesh.optimality.pace import Pace
from nashmesh.optimality.pivoting import solve_in_box
from nashmesh_core.arrays import Array, action_scale, max_norm

# A larger game of functions gets no reference. A Jacobian takes a gradient of every player for each
# variable, and would soon cost more than the run.
MOST_FUNCTION_VARIABLES = 64

# The Jacobian is not measured again once this many columns have been, in all. More would rescue
# some hard games, at a gradient of every player for each column.
_MOST_COLUMNS = 160
# Newton's method starts near the solution, so it usually needs few steps. This ends a vain try.
_MOST_NEWTON_STEPS = 30
# A large game gets fewer steps, since each of them costs more.
_MOST_LARGE_NEWTON_STEPS = 8
# The last Newton step must be within this fraction of the actions. A stricter test would fail on
# the noise of numerical gradients, and a looser one would accept a poor reference.
_GOOD_ENOUGH = 2.0**-24
# A step below this fraction of the actions is 64 roundings, and is not worth taking.
_AT_ROUNDING = 2.0**-46
# The condition number is computed for at most this many variables, since it takes a slow SVD.
_MOST_CONDITIONED = 500
# A Jacobian with a larger condition number counts as singular: a solve would keep under 4 digits.
_WORST_CONDITION = 1e12
# An old Jacobian is kept while each step leaves less than this fraction of the gap. A smaller
# fraction spends more on Jacobians, and a larger one more on steps.
_FAST_PROGRESS = 0.1
# Near the solution a step should do far better than halve the gap. If not, only noise is left.
_STALLED_PROGRESS = 0.5
# A step that fails is divided by this. It is more than the usual 2, since there are few tries.
_BACKTRACKING = 4
# The curvature may be off the Jacobian's by half. With much more, the last step would misjudge the
# distance to the solution, and with much less, an old Jacobian would seldom pass.
_DRIFT_DIVISOR = 2
# The relative step for differences of a proximal map. A longer one crosses more of the map's
# corners, and a shorter one magnifies its rounding.
_PROJECTOR_STEP = 2.0**-22


class Reference(NamedTuple):
    x: Array
    doubt: float
    """An estimate of how far x may itself be from the solution."""


@np.errstate(all="ignore")
def equilibrium(game: Game, x: Array, findings: list[Finding], pace: Pace) -> Reference | None:
    """Return the equilibrium, or None if it is not found or not known to be the only one.

    `findings` has the check of each player at x. Unless the game is affine, the equilibrium is
    known to be the only one just near x.
    """
    if is_out_of_reach(game) or any(
        finding.flaw or not finding.looks_convex for finding in findings
    ):
        return None
    boxes = [problem.box for problem in game.problems if problem.box is not None]
    if game.is_affine and len(boxes) == game.roster.players == len(game.problems):
        lower, upper = np.concatenate([(box.lower, box.upper) for box in boxes], axis=1)
        return _by_pivoting(game, lower, upper)
    try:
        return _Newton(game, x, [finding.local for finding in findings], pace).solve()
    except np.linalg.LinAlgError:
        return None


def is_out_of_reach(game: Game) -> bool:
    """Whether the game is too large, or has constraints whose curvature is not modelled here."""
    if game.has_constraint_functions:
        return True
    if game.is_affine:
        return game.roster.variables > MAX_VARIABLES
    return bool(game.actions.stop > MOST_FUNCTION_VARIABLES)


def _by_pivoting(game: Game, lower: Array, upper: Array) -> Reference | None:
    zero = np.zeros_like(lower)
    jacobian = game.jacobian(zero)
    offset = np.concatenate(
        [p.gradient(at) for p, at in zip(game.problems, game.profiles(zero), strict=True)]
    )
    is_open = not np.isfinite([lower, upper]).any() and len(zero) <= _MOST_CONDITIONED
    if not (
        _is_unique(game, jacobian) or (is_open and np.linalg.cond(jacobian) < _WORST_CONDITION)
    ):
        return None
    x = solve_in_box(jacobian, offset, lower, upper)
    return None if x is None else Reference(x, 0.0)


def _is_unique(game: Game, jacobian: Array) -> bool:
    in_boxes = not game.roster.constraints and all(p.is_separable for p in game.problems)
    return is_monotone_in_some_units(game, jacobian) or (
        in_boxes and is_diagonally_dominant(jacobian)
    )


def _move(local: Local, gradient: Array, step: Array) -> Array:
    return local.landscape.move(local.action, gradient, step)


class _Newton:
    """Newton's method on the natural map x − prox(x − t·F(x)), which is zero at an equilibrium.

    F stacks the gradients, and t is `_steps`. The *gap* is the negative of that map. With J the
    Jacobian of F, and P that of prox, a move solves (I − P·(I − t·J))·move = gap. J is kept for as
    long as it gives fast progress.
    """

    def __init__(self, game: Game, x: Array, locals_: list[Local], pace: Pace) -> None:
        self._game, self._x, self._locals, self._pace = game, x, locals_, pace
        self._columns = 0
        self._measure_jacobian()

    def solve(self) -> Reference | None:
        game, actions = self._game, self._game.actions
        is_large = actions.stop > _MOST_COLUMNS // _MOST_LARGE_NEWTON_STEPS
        tries = range(_MOST_LARGE_NEWTON_STEPS if is_large else _MOST_NEWTON_STEPS)
        move, damping, is_fresh = self._newton_move(), 1.0, True
        for _ in self._pace.through(tries, "solving the whole game, for the error; step"):
            x = self._x
            if not max_norm(move[actions]) > _AT_ROUNDING * action_scale(x[actions]):
                break
            there, ahead = self._locals_at(x + damping * move)
            progress = self._merit(ahead) / self._merit(self._locals)
            if progress < 1:
                self._x, self._locals, damping, is_fresh = there, ahead, 1.0, False
            is_close = max_norm(move[actions]) <= _GOOD_ENOUGH * action_scale(x[actions])
            if is_close and not progress < _STALLED_PROGRESS:
                break
            if not (progress < _FAST_PROGRESS or is_fresh) and self._columns < _MOST_COLUMNS:
                self._measure_jacobian()
                is_fresh = True
            elif not progress < 1:
                damping /= _BACKTRACKING
            move = self._newton_move()

        x, doubt = self._x, max_norm(move[actions])
        if not doubt <= _GOOD_ENOUGH * action_scale(x[actions]):
            return None
        errors = np.concatenate([local.error for local in self._locals])
        doubt = max(
            doubt, max_norm(self._solve(self._projector() @ (self._steps * errors))[actions])
        )
        is_unique = _is_unique(game, self._jacobian[actions, actions])
        return Reference(x, doubt) if is_unique and self._jacobian_still_holds() else None

    def _jacobian_still_holds(self) -> bool:
        """Return whether the players' curvatures here are still close to the kept Jacobian's.

        If they are not, a short Newton step says nothing about the distance that is left.
        """
        for local, block in self._placed(self._locals):
            moves = local.directions
            kept = np.sum(moves @ self._jacobian[block, block] * moves, axis=1)
            here = np.sum(local.responses * moves, axis=1)
            if not (
                local.is_curvature_sure and (np.abs(here - kept) <= kept / _DRIFT_DIVISOR).all()
            ):
                return False
        return True

    def _locals_at(self, x: Array) -> tuple[Array, list[Local]]:
        for local, block in self._placed(self._locals):
            x[block] = local.landscape.bounds(x[block])
        seen = zip(self._game.problems, self._game.profiles(x), strict=True)
        return x, [Local(Landscape(problem, at, self._pace)) for problem, at in seen]

    def _placed(self, locals_: list[Local]) -> Iterator[tuple[Local, slice]]:
        return zip(locals_, self._game.places, strict=True)

    def _measure_jacobian(self) -> None:
        game, x = self._game, self._x
        players = self._locals[: game.roster.players]
        if game.is_affine:
            self._jacobian, self._columns = game.jacobian(x), _MOST_COLUMNS
        else:
            steps = np.concatenate([local.steps for local in players])
            columns = jacobian_along(game, x, self._locals, np.diag(steps))
            columns /= np.where(steps, steps, np.inf)
            usage = np.vstack([local.landscape.problem.usage.T for local in players])
            self._jacobian = np.hstack([columns, np.pad(usage, [(0, usage.shape[1]), (0, 0)])])
            self._columns += len(steps)
            for fixed in np.flatnonzero(steps == 0):
                self._jacobian[fixed] = np.eye(len(x))[fixed]
        # Any steps will do. These put the gaps of all the agents into comparable units.
        sizes = np.abs(self._jacobian)
        self._steps = np.ones(len(x))
        for block in game.places:
            curvature = sizes[block, block].sum(axis=1).max()
            self._steps[block] /= curvature or (sizes[block] ** 2 @ self._steps).max() or 1

    def _gap(self, locals_: list[Local]) -> Array:
        steps = ((local, self._steps[block]) for local, block in self._placed(locals_))
        return np.concatenate([_move(local, local.gradient, step) for local, step in steps])

    def _merit(self, locals_: list[Local]) -> np.float64:
        return np.float64(np.linalg.norm(self._gap(locals_) / np.sqrt(self._steps)))

    def _projector(self) -> Array:
        """Return the Jacobian of all the players' proximal maps, by forward differences."""
        projector = np.zeros_like(self._jacobian)
        for local, block in self._placed(self._locals):
            here = _move(local, local.gradient, step := self._steps[block])
            nudge = _PROJECTOR_STEP * max(local.size, max_norm(step * local.gradient))
            axes = np.eye(len(step))
            for rows in [axes.sum(axis=0)] if local.landscape.problem.is_separable else axes:
                change = (_move(local, local.gradient - nudge * rows / step, step) - here) / nudge
                is_diagonal = local.landscape.problem.is_separable
                projector[block, block] += (
                    np.diag(change) if is_diagonal else np.outer(change, rows)
                )
        return projector

    def _newton_move(self) -> Array:
        projector = self._projector()
        pull = np.eye(len(projector)) - self._steps[:, None] * self._jacobian
        for block in self._game.places:
            pull[block] = projector[block, block] @ pull[block]
        self._system = np.eye(len(projector)) - pull
        return self._solve(self._gap(self._locals))

    def _solve(self, gap: Array) -> Array:
        root = np.sqrt(self._steps)
        move: Array = root * np.linalg.solve(self._system * root / root[:, None], gap / root)
        return move
