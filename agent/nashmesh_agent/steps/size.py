"""The base class of the ways to choose the size of a projected gradient step.

In each step, `Descent` calls `choose` for the sizes, `take` to move, and `observe` with that move.
`v` is the estimate of all actions at which the gradient is taken, and `gain` is the update rule's
own factor on the step.
"""

from abc import ABC, abstractmethod

from nashmesh_core.arrays import Array
from nashmesh_core.problem.problem import Problem


class StepSize(ABC):
    natural: Array | None = None
    """The *natural step*: the size before `gain` and `scale` multiply it, once that is known."""
    is_at_a_kink = False
    """Whether the slope of the cost seems to jump at the action, so that any step overshoots."""
    is_plain = True
    """Whether `take` is one projected gradient step."""
    observes = True
    """Whether `observe` needs to be called."""

    @property
    def scale(self) -> float:
        """The factor, at most 1, by which the step has been shortened to stop oscillation."""
        return 1.0

    @property
    def is_steady(self) -> bool:
        """Whether the next steps will be of the last one's size."""
        return False

    @abstractmethod
    def choose(self, v: Array, gradient: Array, round_: int, gain: float) -> list[float] | None:
        """Return a size for each entry of the action, or None to sit this step out."""

    def take(self, problem: Problem, origin: Array, gradient: Array, step: Array) -> Array:
        return problem.proximal(origin - gradient * step, step)

    def responses(self, usage: Array) -> Array:
        """Return how far a natural step moves each shared constraint, for a unit of its price.

        `usage` has a row for each constraint, with the coefficients of the player's own entries.
        """
        assert self.natural is not None
        responses: Array = (usage**2 * self.natural).sum(axis=1)
        return responses

    def sit_out(self, v: Array) -> None:  # noqa: B027
        """Keep `natural` up to date in a round in which no step is asked for."""

    def observe(self, start: list[float], end: list[float]) -> None:  # noqa: B027
        """Take note of the move that the last step made."""
