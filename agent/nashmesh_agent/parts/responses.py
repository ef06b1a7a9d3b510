"""The parts that supply what the automatic step of a price needs to know.

A player's response is how far one of its steps moves a shared constraint, for a unit of price. The
largest response sets the step of that price. A keeper is an agent whose action is one such price.
"""

from collections.abc import Sequence
from contextlib import suppress

from nashmesh_agent.parts.hosted import Hosted
from nashmesh_agent.parts.part import Delivery, Part, Wrapper
from nashmesh_agent.rules.view import Heard
from nashmesh_agent.steps.descent import Descent
from nashmesh_agent.steps.keeper import KeeperStep
from nashmesh_agent.steps.responses import Responses
from nashmesh_agent.steps.size import StepSize
from nashmesh_core.arrays import Array, pack
from nashmesh_core.problem.usercode import UserCodeError


class PassedResponses(Wrapper):
    """Adds the largest known response for each constraint to every message, and reads others'."""

    def __init__(self, inner: Part, responses: Responses, size: StepSize) -> None:
        super().__init__(inner, len(responses.largest))
        self._responses, self._size = responses, size

    def note(self, z: Array) -> bytes:
        return self._inner.note(z) + pack(self._responses.largest)

    def hear(self, deliveries: Sequence[Delivery], weights: Sequence[float]) -> list[Heard]:
        self._responses.hear(self._read_notes(deliveries), self._size)
        return self._inner.hear(deliveries, weights)


class AgeOfNews(Wrapper):
    """Tells a keeper's step how old the rule's news of the players is."""

    def __init__(self, inner: Part, hosted: Hosted, size: KeeperStep) -> None:
        super().__init__(inner)
        self._hosted, self._size = hosted, size

    def hear(self, deliveries: Sequence[Delivery], weights: Sequence[float]) -> list[Heard]:
        for age in self._hosted.numbers("news_age").tolist():
            self._size.note_age(age)
        return self._inner.hear(deliveries, weights)


class MeasuredStep(Wrapper):
    """Measures the automatic step even if the rule takes none, since a response rests on it."""

    def __init__(self, inner: Part, descent: Descent) -> None:
        super().__init__(inner)
        self._descent = descent

    def update(self, z: Array, heard: list[Heard]) -> Array:
        steps = self._descent.steps_asked
        updated = self._inner.update(z, heard)
        if self._descent.steps_asked == steps:
            with suppress(UserCodeError):  # the cost may be undefined at this estimate
                self._descent.size.sit_out(updated)
        return updated
