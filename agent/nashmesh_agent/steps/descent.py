"""The projected gradient step on the own action, whose size α comes from a `StepSize`.

`v` is the agent's estimate of all actions. The update rule may give a factor `gain` on the step,
and a `push` such as momentum. With a `decay`, the step of round k is divided by (k + 1)^decay.
"""

import numpy as np

from nashmesh_agent.steps.fallback import Fallback
from nashmesh_agent.steps.size import StepSize
from nashmesh_agent.steps.small_step import SmallStep
from nashmesh_core.arrays import Array
from nashmesh_core.problem.problem import Problem

# Stands in for an affine gradient, which is not needed to choose a size and is worked out later.
_NOT_NEEDED: Array = np.zeros(0)


class Descent:
    def __init__(self, problem: Problem, size: StepSize, decay: float) -> None:
        self.fallback = Fallback(problem)
        self.size = size
        self.steps_asked = 0
        self.small_steps = 0
        """The steps that `SmallStep` took. Each is a gradient that the problem has not counted."""
        self.last_sizes = [0.0] * problem.usage.shape[1]
        self._problem, self._decay = problem, decay
        self.small_step = SmallStep.where_it_pays(problem)

    def step(self, v: Array, round_: int, gain: float, push: Array | None) -> Array:
        """Return the new own action, Π[v_own + push − gain·α·∇J(v)]."""
        problem, gradient = self._problem, _NOT_NEEDED
        self.steps_asked += 1
        if not problem.is_affine:
            v, gradient = self.fallback.nearest(v)
        if self._decay:
            gain /= (round_ + 1) ** self._decay
        if (sizes := self.size.choose(v, gradient, round_, gain)) is None:
            return problem.project(v[problem.block])
        self.last_sizes = sizes

        origin = v[problem.block] if push is None else v[problem.block] + push
        if not (problem.is_affine or self.size.observes):
            return self.size.take(problem, origin, gradient, np.array(sizes))
        start = origin.tolist()
        if self.small_step is not None and self.size.is_plain:
            end = self.small_step.take(v, start, sizes)
            self.small_steps += 1
        else:
            gradient, step = problem.gradient(v) if problem.is_affine else gradient, np.array(sizes)
            end = self.size.take(problem, origin, gradient, step).tolist()
        self.size.observe(start, end)
        return np.array(end)
