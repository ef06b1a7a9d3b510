"""Keeps the arithmetic of older run formats, so that stored runs replay bit for bit.

An agent's share (the part of the scenario that it is given) names its format, and only this file
chooses code by it. The frozen code in this file may not change.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nashmesh_agent.rules import view
from nashmesh_agent.steps.curvature import inverse_curvature, natural_step
from nashmesh_agent.steps.fitted import FittedStep
from nashmesh_agent.steps.keeper import KeeperStep
from nashmesh_agent.steps.responses import Responses
from nashmesh_agent.steps.size import StepSize
from nashmesh_core.arrays import Array
from nashmesh_core.older_formats import Format1Problem, Format3Problem
from nashmesh_core.problem.problem import Problem
from nashmesh_core.protocol.shares import AgentShare

# A stored rule may name this module, in its pickle or its imports.
sys.modules["nashmesh_agent.view"] = view


@dataclass(frozen=True)
class Arithmetic:
    """The code and switches that differ between formats. The defaults are the newest format's."""

    problem: type[Problem] = Problem
    natural_step: Callable[[Problem, Array], Array] = natural_step
    """Gives the automatic step before any back-off, which is about 1/curvature."""
    fitted_step: type[FittedStep] = FittedStep
    keeper_step: type[KeeperStep] = KeeperStep
    fits_models: bool = True
    honours_send: bool = True
    measures_unused_step: bool = True


def arithmetic_of(share: AgentShare) -> Arithmetic:
    return _BY_FORMAT[share.arithmetic]


def _format_1_natural_step(problem: Problem, profile: Array) -> Array:
    rows = np.abs(problem.jacobian(profile))
    step = inverse_curvature(rows[:, problem.block], problem.is_separable)
    return np.full(len(rows), 1 / (rows.sum(axis=1).max() or 1.0)) if step is None else step


class _Format1Step(FittedStep):
    def _measure_if_due(self, v: Array) -> None:
        if self._steps >= self._measure_at:
            self._measure_at += min(self._steps + 1, max(16, len(v), self._steps // 8))
            self.set_natural(_format_1_natural_step(self._problem, v))

    def _shortest_move(self) -> float:
        return 1e-7

    def _overshoots_at(self, v: Array, trial: Array, gradient: Array, move: Array) -> bool:
        return self._gradient_outruns(trial, gradient, move)


class _Format2KeeperStep(KeeperStep):
    """Up to format 2, a keeper (the agent that sets a constraint's price) took undamped steps."""

    def __init__(
        self, responses: Responses, constraint: int, players: int, window: int, _boost: int
    ) -> None:
        super().__init__(responses, constraint, players, window, boost=1)
        self._players, self.is_plain = players, True

    def _size(self, response: float) -> float:
        return 0.5 / (self._players * response)

    def take(self, problem: Problem, origin: Array, gradient: Array, step: Array) -> Array:
        return StepSize.take(self, problem, origin, gradient, step)


_FORMAT_3 = Arithmetic(problem=Format3Problem, measures_unused_step=False)
_FORMAT_2 = replace(_FORMAT_3, keeper_step=_Format2KeeperStep, fits_models=False)
_FORMAT_1 = replace(
    _FORMAT_2,
    problem=Format1Problem,
    natural_step=_format_1_natural_step,
    fitted_step=_Format1Step,
    honours_send=False,
)
_BY_FORMAT = {1: _FORMAT_1, 2: _FORMAT_2, 3: _FORMAT_3, 4: Arithmetic()}
