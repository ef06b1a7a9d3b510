"""The automatic step of the `anchored` rule: 0.8 / (the largest absolute row sum of the Jacobian).

The Jacobian is that of the own gradient in all actions, so the players' steps together contract.
"""

import numpy as np

from nashmesh_agent.steps.curvature import natural_step
from nashmesh_agent.steps.fitted import FittedStep
from nashmesh_core.arrays import Array
from nashmesh_core.problem.sets import Budget

# The step times the largest absolute row sum of the Jacobian. Below 1, the players' steps together
# contract. Nearer 1 they contract slowly, and far below it each step achieves little.
_CONTRACTION = 0.8


class AnchorStep(FittedStep):
    """A step that is not shortened when the moves oscillate, as other automatic steps are.

    The anchored rule converges in a spiral, and a shorter step would damp that less.
    """

    def choose(self, v: Array, gradient: Array, round_: int, gain: float) -> list[float] | None:
        if not self._problem.is_affine:
            return super().choose(v, gradient, round_, gain)
        if self.natural is None:
            self.set_natural(self._measure(v))
        sizes: list[float] = (gain * self._natural).tolist()
        return sizes

    def observe(self, start: list[float], end: list[float]) -> None:
        self._steps += 1

    def _measure(self, v: Array) -> Array:
        problem = self._problem
        rows = problem.jacobian(v)
        if isinstance(problem.project, Budget) and problem.project.exact:
            rows = rows - rows.mean(axis=0)  # what moves all entries alike, the projection undoes
        if not (steepest := np.abs(rows).sum(axis=1).max()):
            return natural_step(problem, v, self.natural)
        return np.full(len(rows), _CONTRACTION / steepest)

    @property
    def _cost_of_measuring(self) -> int:
        return int(self._problem.prices.start)
