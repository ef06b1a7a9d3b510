"""Moves the prices of shared limits that have no agent of their own to set them.

Each agent averages the prices that it hears, and then moves them by the excess e that it sees over
each limit. A player's *response* is how far its step moves the limited sum, for a unit of price.

    λ ← max(0, λ + u·(0.3·e + 0.5·Δe)),    u = 1/(players × the largest response)

The first term ends any excess, and the second damps the swings that delay would cause. The price of
an equality may be negative. No sum of prices has to be conserved, so loss does no harm.
"""

import numpy as np

from nashmesh_agent.steps.acceleration import Acceleration
from nashmesh_agent.steps.automatic import ROUNDING
from nashmesh_agent.steps.backoff import Backoff
from nashmesh_agent.steps.responses import Responses
from nashmesh_core.arrays import Array
from nashmesh_core.problem.sums import Sums

# Few players may respond, or none until the price is high, so the back-off may also lengthen the
# step. The cap is generous, and keeps a price that nobody heeds from speeding up for ever.
LARGEST_SCALE = 2.0**20
# The gains of the formula above, which is a PI controller. A larger first gain ends an excess
# sooner, but swings under delay. The second damps that, but if large it amplifies jitter.
_INTEGRAL = 0.3
_PROPORTIONAL = 0.5


class PriceStep:
    """Moves the prices of one agent, or of many at once with a row for each."""

    def __init__(self, sums: Sums, players: int, shortest_window: int) -> None:
        self._acceleration = Acceleration(shortest_window // 2)
        self._bounds, self._lowest, self._players = sums.bounds, sums.lowest_prices, players
        self._seen: Array | None = None

    def take(
        self, prices: Array, excess: Array, responses: Array, pace: Array, scale: Array
    ) -> tuple[Array, Array, Array]:
        """Return the new prices, then the scaled move and its rounding for `Backoff.observe`.

        `pace` slows the move, and is below 1 while the excess is not to be trusted. `scale` is the
        back-off's factor on the step.
        """
        unit = np.divide(
            1 / self._players, responses, np.zeros(responses.shape), where=responses > 0
        )
        seen = excess if self._seen is None else self._seen
        rise = pace * (excess - seen)
        self._seen = seen + rise
        push = (_INTEGRAL * scale * pace) * excess + (_PROPORTIONAL * np.minimum(scale, 1)) * rise
        self._acceleration.watch(excess, prices > self._lowest)
        moved = np.maximum(prices + unit * self._acceleration.factor * push, self._lowest)
        weights = np.sqrt(responses) / (scale * self._acceleration.factor)
        rounding = ROUNDING * (weights * (np.abs(moved) + unit * np.abs(self._bounds))).max(-1)
        return moved, weights * (moved - prices), rounding


class Pricing:
    """One agent's `PriceStep`, with the back-off that shortens it while the prices oscillate."""

    def __init__(
        self, sums: Sums, responses: Responses, players: int, window: int, first_scale: float
    ) -> None:
        self._sums, self._responses, self._step = sums, responses, PriceStep(sums, players, window)
        self._backoff = Backoff(len(sums.limits), window, first_scale, LARGEST_SCALE)

    def moved(self, prices: Array, z: Array, pace: float) -> Array:
        excess, scale = self._sums.excess(z), np.array(self._backoff.scale)
        responses = self._responses.largest[-len(prices) :]
        moved, force, rounding = self._step.take(prices, excess, responses, np.array(pace), scale)
        self._backoff.observe(force.tolist(), float(rounding))
        return moved
