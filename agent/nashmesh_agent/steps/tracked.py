"""The automatic step where an agent estimates only sums over the players, and not their actions.

    step_j = 0.75 / (1/natural_j + (players − 1)·coupling_j)

The natural step is about 1/(own curvature). The coupling is how strongly entry j of the gradient
changes when one other player moves the sums as this one can.
"""

import numpy as np

from nashmesh_agent.steps.curvature import natural_step
from nashmesh_agent.steps.fitted import FittedStep
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.problem.problem import Problem

# The share that is taken of the step that would be right if everyone moved alike. The rest is a
# margin, since the tracked sums lag behind. A smaller share is safer and slower.
_SHARE = 0.75


def tracked_step(problem: Problem, profile: Array, players: int) -> Array:
    """Return a step for each entry that is short enough even if everyone moves alike.

    Until messages have spread it, an agent's move shows in its own sums as if all had made it.
    """
    alone, sums = natural_step(problem, profile), problem.sums
    assert sums is not None
    moves, root = np.zeros((1, len(profile))), np.sqrt(alone)
    moves[0, sums.others] = np.add.reduce(np.abs(sums.matrix) * root, 1)
    coupling = np.zeros(len(alone))
    if moves.any():
        length = (max_norm(profile[: sums.others.stop]) or 1.0) / moves.max()
        coupling = problem.sensitivities(profile, length * moves)[0] / (length * root)
    step: Array = _SHARE / (1 / alone + (players - 1) * coupling)
    is_even = not problem.is_separable and alone.min() == alone.max()
    return np.full(len(step), step.min()) if is_even else step


class TrackedStep(FittedStep):
    def __init__(self, problem: Problem, shortest_window: int, players: int) -> None:
        super().__init__(problem, shortest_window)
        self._players = players

    def _measure(self, v: Array) -> Array:
        return tracked_step(self._problem, v, self._players)
