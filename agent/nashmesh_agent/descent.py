"""The projected gradient step on the own action, with the step size that the scenario asks for."""

import math
import sys
from operator import mul, sub

import numpy as np

from nashmesh_agent.curvature import natural_step
from nashmesh_agent.domain import Domain
from nashmesh_agent.small_step import SmallStep
from nashmesh_agent.throttle import Throttle
from nashmesh_core.arrays import Array
from nashmesh_core.problem import Problem
from nashmesh_core.shares import AgentShare
from nashmesh_core.usercode import UndefinedError

_ROUNDING = 64 * sys.float_info.epsilon
_REMEASURE_STEPS = 16
_OVERSHOOT = 1.5  # the change of gradient across a step, against what its curvature predicted
_MOST_BACKTRACKS = 60
_FORGETTING = 0.98


class Descent:
    def __init__(self, share: AgentShare, problem: Problem, start: Array) -> None:
        self.domain = Domain(problem)
        self.sizes = [0.0] * share.roster.sizes[share.index]
        """The last step size, for each entry of the action."""
        self.responses: Array = np.zeros(share.roster.constraints)
        """For each shared constraint, the most that one player's step moves it for a unit of price.

        Its keeper has no curvature of its own, and takes its step from this.
        """
        self._problem = problem
        self._small_step = SmallStep.where_it_pays(problem, len(start))
        self._method = share.method
        self._players = share.roster.players
        self._constraint = share.index - share.roster.players
        self._throttle = Throttle(len(self.sizes), 16 + 2 * share.terms.horizon)
        self._steps = self._measure_at = 0
        self._rounding = 0.0
        self._gain: float | None = None
        """The one that `sizes` were worked out for."""
        self._own_responses = self.responses
        if share.method.steps is not None:
            self._set_natural_step(np.array(share.method.steps[:1]))
        elif problem.is_affine:
            self._set_natural_step(natural_step(problem, start))

    @property
    def scale(self) -> float:
        """The share of its natural step that an automatic step has backed off to."""
        return self._throttle.scale

    def hear(self, responses: list[Array]) -> None:
        """Keep the largest going round. It fades, so that it follows a curvature that changes."""
        heard = _FORGETTING * np.maximum.reduce(responses) if responses else self.responses
        self.responses = np.maximum(self._own_responses, heard)

    def step(self, v: Array, round_: int, gain: float, push: Array | None) -> Array:
        problem, method = self._problem, self._method
        if not problem.is_affine:
            v, gradient = self.domain.nearest(v)
        if method.decay:
            gain /= (round_ + 1) ** method.decay
        if method.steps is not None:
            size = gain * method.steps[min(round_, len(method.steps) - 1)]
            self.sizes = [size] * len(self.sizes)
        else:
            if self._constraint >= 0:
                if not (response := self.responses[self._constraint]):
                    return problem.project(v[problem.block])
                self._set_natural_step(np.array([0.5 / (self._players * response)]))
            elif not problem.is_affine:
                self._fit_step(v, gradient)
            gain *= self._throttle.scale
            if gain != self._gain:
                self._gain, self.sizes = gain, (gain * self._natural).tolist()
                self._force_per_move = (self._weights / gain).tolist()

        origin = v[problem.block] if push is None else v[problem.block] + push
        start = origin.tolist()
        if self._small_step is not None:
            end = self._small_step.take(v, start, self.sizes)
        else:
            gradient = problem.gradient(v) if problem.is_affine else gradient
            end = problem.project(origin - gradient * self.sizes).tolist()
        if method.steps is None:
            if self._steps % _REMEASURE_STEPS == 0:
                self._rounding = _ROUNDING * math.hypot(*map(mul, end, self._force_per_move))
            self._steps += 1
            force = list(map(mul, map(sub, end, start), self._force_per_move))
            self._throttle.observe(force, self._rounding)
        return np.array(end)

    def _set_natural_step(self, natural: Array) -> None:
        self._natural = natural
        self._weights = 1 / np.sqrt(natural)  # in this norm, a stable iteration shrinks the force
        self._gain = None
        if len(self._problem.usage):
            self._own_responses = (self._problem.usage**2 * natural).sum(axis=1)

    def _fit_step(self, v: Array, gradient: Array) -> None:
        """Measure the curvature now and then, and in between shrink a step that overshoots."""
        if self._steps >= self._measure_at:
            self._measure_at += min(
                self._steps + 1, max(_REMEASURE_STEPS, len(v), self._steps // 8)
            )
            self._set_natural_step(natural_step(self._problem, v))
        for _ in range(_MOST_BACKTRACKS):
            if not self._overshoots(v, gradient):
                return
            self._set_natural_step(self._natural / 2)

    def _overshoots(self, v: Array, gradient: Array) -> bool:
        problem, trial = self._problem, v.copy()
        action = v[problem.block]
        trial[problem.block] = problem.project(action - self._natural * gradient)
        move = (trial[problem.block] - action) * self._weights
        if math.hypot(*move) <= 1e-7 * math.hypot(*action * self._weights):
            return False  # too short to tell curvature from rounding
        try:
            change = (problem.gradient(trial) - gradient) / self._weights
        except UndefinedError:
            return True
        return math.hypot(*change) > _OVERSHOOT * math.hypot(*move)
