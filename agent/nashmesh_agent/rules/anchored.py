"""For merely monotone games, such as zero-sum ones, in which gradient play circles.

    x_i ← Π_{X_i}[a_i − α_i ∇_i J_i(v_i)]
    a_i ← a_i + γ (x_i − a_i)

Each player steps from an anchor a_i that trails its action. With the anchors held, the first line
is a contraction, whose fixed point is a proximal-point step. The second follows that step slowly,
which turns the circles into inward spirals. Estimates spread as under `relay`, and γ shrinks with
the age of the news, since anchors must not outrun it. It has no proof in this form, and is slower
than `relay` on a strongly monotone game.
"""

from typing import TypeVar

from nashmesh_agent.rules.relay import Relay
from nashmesh_agent.rules.view import Heard, View
from nashmesh_core.arrays import Array

Age = TypeVar("Age", float, Array)

_FASTEST = 0.4  # γ is this divided by the usual age, in rounds, of the oldest news of any agent
_SMOOTHING = 0.05  # the weight of the latest age in that running mean


def trail(anchor: Array, action: Array, age: Age, usual_age: Age) -> tuple[Array, Age]:
    """Return the next anchor, and the next running mean of the oldest news's age."""
    usual_age = usual_age + _SMOOTHING * (age - usual_age)
    return anchor + _FASTEST / usual_age * (action - anchor), usual_age


class Anchored(Relay):
    solves_merely_monotone = True
    auto_step = "coupling"
    plain_step_from = None

    def __init__(self, view: View) -> None:
        super().__init__(view)
        self._anchor: Array | None = None
        self._usual_age = 1.0

    def update(self, z: Array, heard: list[Heard]) -> Array:
        view, v = self._view, self._newest(z, heard)
        anchor = v[view.own].copy() if self._anchor is None else self._anchor
        v[view.own] = view.descend(v, push=anchor - v[view.own])
        # `note` has the round in which each agent wrote the block that is held of it.
        age = view.round + 1 - float(self.note.min())
        self._anchor, self._usual_age = trail(anchor, v[view.own], max(age, 1.0), self._usual_age)
        return v
