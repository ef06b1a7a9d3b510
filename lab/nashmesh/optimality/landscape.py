"""One player's cost and gradient, as its author gave them, around one profile."""

import math

import numpy as np

from nashmesh.optimality.pace import Pace
from nashmesh_core.arrays import Array
from nashmesh_core.problem.constraints import Constraints
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.usercode import UserCodeError

# An inward offset is short enough that this many fit, since callers go several offsets out.
_STEPS_IN_ROOM = 4


class Landscape:
    """A player's functions near the profile x. They return NaN where they have no value.

    Callers silence numpy's warnings about that. `pace` is ticked as they are called, so that a
    long check shows progress and can be interrupted.
    """

    def __init__(self, problem: Problem, x: Array, pace: Pace) -> None:
        self.problem, self.x, self.pace = problem, x, pace
        self.action = x[problem.block]
        self.charges: Array = x[problem.prices] @ problem.usage
        """What the prices (multipliers) of shared constraints add to the gradient."""
        if problem.gradient_offset is not None:  # it shifts a random cost to its mean slope
            self.charges += problem.gradient_offset
        self.bounds = problem.project.bounds
        functions = problem.functions
        self.has_cost = functions is not None and functions.cost is not None
        self.has_gradient = functions is None or functions.gradient is not None

    def at(self, action: Array) -> Array:
        profile = self.x.copy()
        profile[self.problem.block] = action
        return profile

    def along(self, direction: Array | int, offset: float) -> Array:
        """Return the profile after a move of the own action, in a direction or along one axis."""
        if not isinstance(direction, int):
            return self.at(self.action + offset * direction)
        profile = self.x.copy()
        profile[self.problem.block.start + direction] += offset
        return profile

    def cost(self, profile: Array) -> float:
        """Return the smooth part of the cost, without penalties or the prices of constraints."""
        functions = self.problem.functions
        assert functions is not None and functions.cost is not None  # noqa: PT018
        self.pace.tick()
        try:
            return functions.cost.number(functions.view(profile))
        except UserCodeError:
            return math.nan

    def gradient(self, profile: Array) -> Array:
        """Return the gradient of the smooth part of the cost, without penalties or prices."""
        functions = self.problem.functions
        if functions is None:
            return self.problem.cost.gradient(profile)
        assert functions.gradient is not None
        self.pace.tick()
        try:
            return functions.gradient(functions.view(profile))
        except UserCodeError:
            return np.full(len(self.action), math.nan)

    def values(self, constraints: Constraints, action: Array, count: int) -> Array:
        """Return the `count` values of the constraints at another own action."""
        self.pace.tick()
        try:
            return constraints(self.at(action))
        except UserCodeError:
            return np.full(count, math.nan)

    def penalty(self, action: Array) -> float:
        try:
            return 0.0 if self.problem.penalty is None else self.problem.penalty(action)
        except UserCodeError:
            return math.nan

    def project(self, point: Array) -> Array:
        self.pace.tick()
        try:
            return self.problem.project(point)
        except UserCodeError:
            return point * math.nan

    def move(self, action: Array, gradient: Array, step: Array | float) -> Array:
        """Return what a projected gradient step would add to the action."""
        if not np.isfinite(push := -step * gradient).all():
            return action * math.nan
        if (box := self.problem.box) is not None:  # a large action cannot round this away
            return np.clip(push, box.lower - action, box.upper - action)
        self.pace.tick()
        try:
            return self.problem.proximal(action + push, step * np.ones(len(action))) - action
        except UserCodeError:
            return action * math.nan

    def inward(self, action: Array, lengths: Array | float) -> Array:
        """Return offsets of at most these lengths, towards the farther bound of each entry."""
        below, above = action - self.bounds.lower, self.bounds.upper - action
        room = np.maximum(np.maximum(below, above), 0)
        return np.where(above >= below, 1.0, -1.0) * np.minimum(lengths, room / _STEPS_IN_ROOM)
