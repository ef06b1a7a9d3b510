"""The paper's baseline (Bianchi and Grammatico 2020): Algorithm 1 with α_i = α / π_i.

π is the stochastic left eigenvector of W_k, so each agent makes up for the share of its step that
mixing removes. That takes GLOBAL knowledge: the topology service computes π from the whole graph
and tells each agent its entry. The proof is for static graphs. On varying ones π_i can be tiny in
some rounds, and the step then huge.
"""

from nashmesh_agent.rules.view import Heard, View
from nashmesh_core.arrays import Array


class Perron:
    needs_perron = estimates_agree = is_algorithm_1 = True

    def __init__(self, view: View) -> None:
        self._view = view
        # An automatic step is already as large as an agent can take, so it is divided by the number
        # of agents, m. An agent with the average π_i of 1/m then takes just that step.
        self._numerator = 1 / len(view.blocks) if view.step_is_automatic else 1.0

    def update(self, z: Array, heard: list[Heard]) -> Array:
        view = self._view
        v = view.mix(z, heard)
        v[view.own] = view.descend(v, gain=self._numerator / view.perron)
        return v
