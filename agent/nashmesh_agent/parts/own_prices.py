"""Serves a rule that prices the shared constraints itself, in its attribute `prices`."""

import numpy as np

from nashmesh_agent.parts.hosted import Hosted
from nashmesh_agent.parts.part import Part, Wrapper
from nashmesh_agent.rules.view import Heard
from nashmesh_core.arrays import Array


class OwnPrices(Wrapper):
    """Appends the rule's prices to its z, for the trace, the stopping survey and the result.

    They are the last `limits` entries, which are cut off again before the rule sees z.
    """

    def __init__(self, inner: Part, hosted: Hosted, limits: int) -> None:
        super().__init__(inner)
        self._hosted, self._limits = hosted, limits

    def send(self, z: Array) -> dict[int, bytes]:
        return self._inner.send(z[: -self._limits])

    def update(self, z: Array, heard: list[Heard]) -> Array:
        updated = self._inner.update(z[: -self._limits], heard)
        prices = self._hosted.numbers("prices", np.zeros(self._limits))
        if len(prices) != self._limits:
            raise self._hosted.complaint(
                f"self.prices should have {self._limits} numbers, one for each of view.rows, and "
                f"has {len(prices)}"
            )
        if np.isnan(prices).any() and np.isfinite(updated).all():
            raise self._hosted.complaint("self.prices holds NaN")
        return np.concatenate([updated, prices])
