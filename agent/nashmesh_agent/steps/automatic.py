"""`step = "auto"`: chooses the step size α of x ← Π[x − α·∇J(v)]. For entry j of the action,

    α_j = gain · scale · natural_j

- `natural`, the *natural step*, is about 1/(the own cost's curvature). See `curvature.py`.
- `scale` starts at 1. `Backoff` halves it while the agent's moves oscillate without dying down,
  and doubles it again, up to 1, while they go slowly in one direction.
- `gain` is the update rule's own factor, usually 1, and `v` is the agent's estimate of all actions.

`Backoff` is shown each move as a *force*: move_j / (gain · scale · √natural_j). The division keeps
a change of step size from looking like progress or like divergence.
"""

import math
from functools import partial
from operator import mul, sub

import numpy as np

from nashmesh_agent.steps.backoff import Backoff
from nashmesh_agent.steps.model import Model
from nashmesh_agent.steps.size import StepSize
from nashmesh_core.arrays import EPSILON, Array
from nashmesh_core.problem.problem import Problem

# A move below this share of the action is taken for rounding, and hidden from the back-off. It
# allows for the many roundings in a step. With much less, noise at rest would pass for oscillation.
ROUNDING = 64 * EPSILON
# The steps between updates of that threshold. It follows the action's size, which changes slowly,
# so working it out in every step would only cost time.
REMEASURE_STEPS = 16


class AutomaticStep(StepSize):
    """`set_natural` must be called before the first step.

    For a quadratic cost once is enough, since its curvature is constant. For other costs, a
    subclass measures the natural step again as the action moves.
    """

    def __init__(self, entries: int, shortest_window: int) -> None:
        self._backoff = Backoff(entries, shortest_window)
        self._steps = 0
        self._rounding = 0.0
        self._model: Model | None = None

    @property
    def scale(self) -> float:
        return self._backoff.scale

    @property
    def is_steady(self) -> bool:
        """Whether the size will stay as it is: the scale is safely at 1, and no model is used."""
        return self._backoff.is_content and self.is_plain

    def set_natural(self, natural: Array) -> None:
        """Set the public `natural`, and `_natural`, which is the same but is never None."""
        self.natural = self._natural = natural
        self._weights = 1 / np.sqrt(natural)  # in this norm, a stable iteration's moves shrink
        self._gain: float | None = None
        """The gain that `_sizes` were worked out for."""

    def fit_model(self, problem: Problem, profile: Array) -> None:
        """Replace the plain gradient step by several on a quadratic model, if that would help."""
        self._model = Model.where_it_pays(partial(problem.own_jacobian, profile), self._natural)
        self.is_plain = self._model is None

    def take(self, problem: Problem, origin: Array, gradient: Array, step: Array) -> Array:
        if self._model is None:
            return super().take(problem, origin, gradient, step)
        return self._model.descend(origin, -gradient * step, lambda p: problem.proximal(p, step))

    def responses(self, usage: Array) -> Array:
        """Return how far a step moves each constraint (a row of `usage`) per unit of its price."""
        if self._model is None:
            return super().responses(usage)
        moves = self._model.descend(np.zeros(usage.shape), usage * self._natural, lambda p: p)
        responses: Array = (usage * moves).sum(axis=1)
        return responses

    def choose(self, v: Array, gradient: Array, round_: int, gain: float) -> list[float] | None:
        gain *= self._backoff.scale
        if gain != self._gain:
            self._sizes: list[float] = (gain * self._natural).tolist()
            self._gain, self._force_per_move = gain, (self._weights / gain).tolist()
        return self._sizes

    def observe(self, start: list[float], end: list[float]) -> None:
        if self._steps % REMEASURE_STEPS == 0:
            self._rounding = ROUNDING * math.hypot(*map(mul, end, self._force_per_move))
        self._steps += 1
        force = list(map(mul, map(sub, end, start), self._force_per_move))
        self._backoff.observe(force, self._rounding)
