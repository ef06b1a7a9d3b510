"""Serves a rule that tracks the total: it estimates sums over the players, not each action.

The sums over the other players lie in the estimate z at `place`, and are kept up to date here.
"""

from nashmesh_agent.parts.part import Part, Wrapper
from nashmesh_agent.rules.view import Heard, ViewState
from nashmesh_core.arrays import Array


class TrackedTotal(Wrapper):
    """Copies the rule's last total into the estimate, for the prices, the survey and the trace."""

    def __init__(self, inner: Part, state: ViewState, place: slice) -> None:
        super().__init__(inner)
        self._state, self._place = state, place

    def update(self, z: Array, heard: list[Heard]) -> Array:
        self._state.others = None
        updated = self._inner.update(z, heard)
        if self._state.others is not None:
            updated[self._place] = self._state.others
        return updated
