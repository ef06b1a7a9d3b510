"""What only runs of older formats need, to replay bit for bit. Nothing here may change."""

import sys

import numpy as np

from nashmesh_agent.rules import view
from nashmesh_agent.steps.curvature import inverse_curvature
from nashmesh_agent.steps.fitted import FittedStep
from nashmesh_agent.steps.keeper import KeeperStep
from nashmesh_agent.steps.responses import Responses
from nashmesh_agent.steps.size import StepSize
from nashmesh_core.arrays import Array
from nashmesh_core.problem.problem import Problem

# A stored rule may name this module, in its pickle or its imports.
sys.modules["nashmesh_agent.view"] = view


def natural_step(problem: Problem, profile: Array) -> Array:
    rows = np.abs(problem.jacobian(profile))
    step = inverse_curvature(rows[:, problem.block], problem.is_separable)
    return np.full(len(rows), 1 / (rows.sum(axis=1).max() or 1.0)) if step is None else step


class Format1Step(FittedStep):
    def _measure_if_due(self, v: Array) -> None:
        if self._steps >= self._measure_at:
            self._measure_at += min(self._steps + 1, max(16, len(v), self._steps // 8))
            self.set_natural(natural_step(self._problem, v))

    def _shortest_move(self) -> float:
        return 1e-7

    def _overshoots_at(self, v: Array, trial: Array, gradient: Array, move: Array) -> bool:
        return self._gradient_outruns(trial, gradient, move)


class Format2KeeperStep(KeeperStep):
    """Up to format 2, a keeper took a plain step."""

    def __init__(self, responses: Responses, constraint: int, players: int, window: int) -> None:
        super().__init__(responses, constraint, players, window, boost=1)
        self._players, self.is_plain = players, True

    def _size(self, response: float) -> float:
        return 0.5 / (self._players * response)

    def take(self, problem: Problem, origin: Array, gradient: Array, step: Array) -> Array:
        return StepSize.take(self, problem, origin, gradient, step)
