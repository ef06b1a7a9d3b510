"""Algorithm 1 of Nguyen, Nguyen and Nedić: average, then take a projected gradient step.

    v_i = Σ_j [W_k]_ij z_j
    x_i ← Π_{X_i}[v_ii − α_i ∇_i J_i(v_i)]
    z_i ← v_i, with its own block replaced by x_i

It converges geometrically on strongly monotone games if the steps are small enough. Its weakness
is that the own block is averaged too, so only about 1/m of each step survives the mixing.
"""

from nashmesh_agent.rules.view import Heard, View
from nashmesh_core.arrays import Array


class Consensus:
    plain_step_from = "average"
    estimates_agree = is_algorithm_1 = True

    def __init__(self, view: View) -> None:
        self._view = view

    def update(self, z: Array, heard: list[Heard]) -> Array:
        v = self._view.mix(z, heard)
        v[self._view.own] = self._view.descend(v)
        return v
