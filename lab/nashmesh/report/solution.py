"""Finds the equilibrium that the live page compares with, within a budget of time.

Credit accrues at `_SHARE_OF_TIME` seconds a second, up to `_LONGEST_S`. Solving spends it, and is
tried only while it is positive. A failure leaves a debt, which delays the next try.
"""

import math
import time
from contextlib import suppress

from nashmesh.games.game import Game
from nashmesh.optimality.moments import equilibrium_in_round
from nashmesh.optimality.pace import CheckAbandonedError, Pace
from nashmesh_core.arrays import Array, max_norm

_LONGEST_S = 1.0  # the time limit of one solution, since the page stands still meanwhile
_SHARE_OF_TIME = 0.2
_WAIT_AFTER_FAILURE_S = 5.0
_ELSEWHERE = 1e4  # an error this many times the residual suggests another equilibrium
_ROUNDING = 1e-7  # an error below this fraction of the largest action is put down to rounding


class LiveSolution:
    def __init__(self, game: Game) -> None:
        self._game = game
        self._x: Array | None = None
        self._residual = math.inf
        self._credit_s, self._credited_at = _LONGEST_S, time.monotonic()

    def near(self, x: Array, residual: float, round_: int) -> Array | None:
        """Return the equilibrium of that round, or None if it is unknown or there is no time."""
        game = self._game
        # If costs depend on the round, a changed residual at the stored solution makes it stale.
        if self._x is not None and game.is_moving and game.residual(self._x) != self._residual:
            self._x = None
        if (self._x is None or self._is_doubtful(self._x, x, residual)) and self._has_time():
            self._solve(x, round_)
        return self._x

    def _is_doubtful(self, solution: Array, x: Array, residual: float) -> bool:
        """Whether x may be nearing another equilibrium, as it can if the game is not affine."""
        error = max_norm((x - solution)[self._game.actions])
        is_far = error > max(_ELSEWHERE * residual, _ROUNDING * max_norm(x))
        return is_far and not self._game.is_affine

    def _has_time(self) -> bool:
        now = time.monotonic()
        earned_s = _SHARE_OF_TIME * (now - self._credited_at)
        self._credit_s, self._credited_at = min(self._credit_s + earned_s, _LONGEST_S), now
        return self._credit_s > 0

    def _solve(self, x: Array, round_: int) -> None:
        began, self._x = time.monotonic(), None
        with suppress(CheckAbandonedError):
            pace = Pace(lambda: time.monotonic() > began + _LONGEST_S)
            if reference := equilibrium_in_round(self._game, x.copy(), round_, pace):
                self._x, self._residual = reference.x, self._game.residual(reference.x)
        self._credit_s -= time.monotonic() - began
        if self._x is None:
            self._credit_s = min(self._credit_s, 0) * 2 - _SHARE_OF_TIME * _WAIT_AFTER_FAILURE_S
