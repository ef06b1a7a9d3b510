"""The automatic step of a *keeper*: the agent whose action is a shared constraint's price λ.

Its gradient is the constraint's slack, or minus the excess over it. With s the smoothed slack,

    λ ← Π[λ − α·(factor·s + lead·Δs)],    α = gain · scale · 0.4 · boost / (players · response)

The *response* is the most that one player's step moves the constraint, for a unit of price. `gain`
and `scale` are as in `AutomaticStep`, and `factor` comes from `Acceleration`. The term in Δs damps
the oscillation that delay would cause. The slack is smoothed over `_memory` steps, which is 1
unless `note_age` reports how old the keeper's news of the players is.
"""

import math

import numpy as np

from nashmesh_agent.steps.acceleration import Acceleration
from nashmesh_agent.steps.automatic import AutomaticStep
from nashmesh_agent.steps.responses import Responses
from nashmesh_core.arrays import Array
from nashmesh_core.problem.problem import Problem

# The share of the excess that a step would remove if every player had the largest response. It is
# well below 1 because the players react late, and a whole correction would oscillate.
_GAIN = 0.4
# The price goes by the excess as it will be at least this many rounds on, which is the shortest
# round trip to a player. Less damps less, and more amplifies jitter.
_LEAD_ROUNDS = 2.0
# The excess is smoothed over this many times the age of the news, or about two round trips. Less
# lets delay cause swings, and more makes the price slow.
_MEMORY_IN_AGES = 4.0
# The lead grows to this share of that memory, to win back part of the lag that smoothing adds. At 1
# it would undo the smoothing.
_LEAD_IN_MEMORIES = 0.6
# The memory follows the age of the news by this share a step, so that one late message moves it
# little.
_SMOOTHING = 0.05


class KeeperStep(AutomaticStep):
    def __init__(
        self, responses: Responses, constraint: int, players: int, shortest_window: int, boost: int
    ) -> None:
        """`boost` makes up for the share of each step that averaging takes away."""
        super().__init__(1, shortest_window)
        self._responses, self._constraint = responses, constraint
        self._per_response = _GAIN * boost / players
        self._memory, self._acceleration = 1.0, Acceleration(shortest_window // 2)
        self._slack: Array | None = None
        self.is_plain = False

    def note_age(self, rounds: float) -> None:
        """Adapt the smoothing to the age, in rounds, of the keeper's oldest news of any player."""
        self._memory += _SMOOTHING * (_MEMORY_IN_AGES * max(rounds, 1.0) - self._memory)

    def choose(self, v: Array, gradient: Array, round_: int, gain: float) -> list[float] | None:
        if not (response := self._responses.largest[self._constraint]):
            return None
        self.set_natural(np.array([self._size(response)]))
        return super().choose(v, gradient, round_, gain)

    def observe(self, start: list[float], end: list[float]) -> None:
        # A move that was sped up is hidden from the back-off, which could take it for oscillation.
        if not isinstance(self._acceleration.factor, np.ndarray):
            super().observe(start, end)

    def _size(self, response: float) -> float:
        return self._per_response / response

    def take(self, problem: Problem, origin: Array, gradient: Array, step: Array) -> Array:
        self._acceleration.watch(gradient, origin > problem.project.bounds.lower)
        before = gradient if self._slack is None else self._slack
        rise = (gradient - before) / self._memory
        self._slack = before + rise
        # Backing off scales the whole step, but this leaves the damping term scaled by only √scale.
        lead = max(_LEAD_ROUNDS, _LEAD_IN_MEMORIES * self._memory) / math.sqrt(self.scale)
        return super().take(
            problem, origin, self._acceleration.factor * self._slack + lead * rise, step
        )
