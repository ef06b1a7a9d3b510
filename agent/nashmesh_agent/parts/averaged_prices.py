"""Prices the limits, which are the shared constraints that the players price among themselves.

In each step an agent averages its prices with those it heard, lets the rule act at that average,
and then moves the prices by the excess over each limit. `steps/prices.py` has that formula.
"""

from collections.abc import Sequence

from nashmesh_agent.parts.hosted import Hosted
from nashmesh_agent.parts.part import Delivery, Part, Wrapper
from nashmesh_agent.rules.view import Heard, ViewState
from nashmesh_agent.steps.prices import Pricing
from nashmesh_core.arrays import Array, pack


class AveragedPrices(Wrapper):
    """The prices are z's last entries, and travel in the note (each message's extra numbers)."""

    def __init__(
        self, inner: Part, hosted: Hosted, state: ViewState, limits: int, pricing: Pricing | None
    ) -> None:
        """`pricing` is None for a keeper (an agent that is no player), which only averages."""
        super().__init__(inner, limits)
        self.note_payload_bytes += 8 * limits
        self._rule, self._state, self._pricing = hosted.rule, state, pricing
        self._place = slice(-limits, None)
        self._heard_prices: list[Array] = []

    def note(self, z: Array) -> bytes:
        return self._inner.note(z) + pack(z[self._place])

    def hear(self, deliveries: Sequence[Delivery], weights: Sequence[float]) -> list[Heard]:
        self._heard_prices = self._read_notes(deliveries)
        return self._inner.hear(deliveries, weights)

    def update(self, z: Array, heard: list[Heard]) -> Array:
        place, z = self._place, z.copy()
        prices = sum(self._heard_prices, z[place]) / (len(self._heard_prices) + 1)
        z[place] = self._state.prices = prices
        updated = self._inner.update(z, heard)
        updated[place] = prices
        if self._pricing is not None:
            # A rule sets this below 1 to slow the prices while it does not trust its total.
            pace = getattr(self._rule, "price_pace", 1.0)
            updated[place] = self._pricing.moved(prices, updated, pace)
        return updated
