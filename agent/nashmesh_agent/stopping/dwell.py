"""Tells a run that has settled from one that is only passing through the equilibrium."""

import math

# A run must have been near for this share of its steps. Agents take longer than this to learn that
# they are done, so it costs them nothing.
_SHARE = 1 / 8
# The residual from which a run is taken to start. One that starts further out waits a few rounds
# more. A larger value would widen "near", and let larger swings pass for rest.
_FIRST_RESIDUAL = 256
# A random cost may make a run at rest look far from the equilibrium this many times in a row. With
# none allowed it might never stop, and with many a real oscillation would pass.
_UNLUCKY_DRAWS = 3


class Dwell:
    """A run has settled only if it has been near the equilibrium for the last eighth of its steps.

    Near means a residual within `nearness` times tol. That is where a geometric fall from 256 to
    tol stands after seven eighths of the way, so a run that converges is hardly held up.
    """

    def __init__(self, tol: float) -> None:
        self.nearness: float = max((_FIRST_RESIDUAL / tol) ** _SHARE, 1.0) if tol else 1.0
        self._near_since, self._misses = math.inf, 0

    @property
    def is_near(self) -> bool:
        return self._near_since < math.inf

    def note(self, is_near: bool, steps: int, is_random: bool) -> None:
        self._misses = 0 if is_near else self._misses + 1
        if is_near:
            self._near_since = min(self._near_since, steps)
        elif not is_random or self._misses > _UNLUCKY_DRAWS:
            self._near_since = math.inf

    def has_lasted(self, steps: int, shortest: int = 1) -> bool:
        return steps - self._near_since >= max(_SHARE * steps, shortest)
