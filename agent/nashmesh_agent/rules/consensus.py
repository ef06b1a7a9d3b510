"""Algorithm 1 of Nguyen, Nguyen and Nedić: average, then take a projected gradient step.

    v_i = Σ_j [W_k]_ij z_j
    x_i ← Π_{X_i}[v_ii − α_i ∇_i J_i(v_i)]
    z_i ← v_i, with its own block replaced by x_i

It converges geometrically on strongly monotone games if the steps are small enough. Its weakness
is that the own block is averaged too, so only about 1/m of each step survives the mixing.
"""

from nashmesh_agent import weights
from nashmesh_core.arrays import Array
from nashmesh_core.problem import Problem


class Consensus:
    def __init__(self, problem: Problem, step: float, edge_weight: float | None) -> None:
        self._problem = problem
        self._step = step
        self._edge_weight = edge_weight

    def update(self, z: Array, received: list[Array]) -> Array:
        """The next estimate, from the own one and the neighbours'."""
        v = weights.mix(z, received, self._edge_weight)
        problem = self._problem
        v[problem.block] = problem.project(v[problem.block] - self._step * problem.gradient(v))
        return v
