"""Algorithm 1 with momentum on the own action.

    x_i^{k+1} = Π_{X_i}[v_ii − α_i ∇_i J_i(v_i) + β (x_i^k − x_i^{k−1})]

A momentum form is published for unconstrained actions (arXiv 2303.16385). This one has not been
checked against it, and has no proof. It helps most with small steps. Too much momentum is unstable
whatever the step, so β backs off together with an automatic step.
"""

from nashmesh_agent.rules.view import Heard, View
from nashmesh_core.arrays import Array

DEFAULT_MOMENTUM = 0.3


class HeavyBall:
    estimates_agree = True

    def __init__(self, view: View, momentum: float = DEFAULT_MOMENTUM) -> None:
        if not 0 <= momentum < 1:
            raise ValueError("momentum should be at least 0 and below 1")
        self._view = view
        self._momentum = momentum
        self._last_action: Array | None = None

    def update(self, z: Array, heard: list[Heard]) -> Array:
        view, action, push = self._view, z[self._view.own], None
        if self._last_action is not None:
            push = self._momentum * view.scale * (action - self._last_action)
        self._last_action = action
        v = view.mix(z, heard)
        v[view.own] = view.descend(v, push=push)
        return v
