"""The paper's Theorem 1: ‖z^{k+1} − x*‖² ≤ λ_max(Q)·‖z^k − x*‖², in the norms that π weights.

z^k holds the m agents' estimates in round k, and x* is the equilibrium. Agent i has the step α_i,
and the weight π_i in the consensus. Steps are certified if λ_max(Q) < 1, where, with r = L·max α,

    Q = [[1 − 2β + r²,    2r·√(1 − η)     ],
         [2r·√(1 − η),    (1 − η)·(1 + r)²]].

The paper defines β = (μ − L·ε)·min α. Its proof gives (μ − L·ε)·α̃, with α̃ = (1/m)·Σ π_i α_i,
which is about m times smaller. The printed constant has counterexamples, so α̃ is used here.
docs/paper.md cites the paper.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from nashmesh.games.game import Game
from nashmesh_core.arrays import Array


def game_constants(game: Game, point: Array) -> tuple[float, Array, Array]:
    """Return μ, and each agent's Lipschitz constants in its own action and in the others'."""
    jacobian = game.jacobian(point)
    own, others = [], []
    for problem in game.problems:
        rows = jacobian[problem.block].copy()
        own.append(np.linalg.norm(rows[:, problem.block], 2))
        rows[:, problem.block] = 0
        others.append(np.linalg.norm(rows, 2))
    return float(np.linalg.eigvalsh(jacobian + jacobian.T)[0] / 2), np.array(own), np.array(others)


@dataclass(frozen=True)
class Theorem:
    mu: float  # μ, the game's constant of strong monotonicity
    lipschitz: float  # L, the largest Lipschitz constant of an agent's gradient
    eta: float  # η in (0, 1]: the larger, the faster mixing shrinks the agents' disagreement
    pi: Array
    """The absolute probability vectors π, with a row for each round."""

    def imbalance(self, steps: Array) -> float:
        """Return ε: how far the products π_i·α_i are from equal, whatever the steps' scale."""
        effective = self.pi * steps
        mean = effective.mean(axis=1, keepdims=True)
        return float((np.linalg.norm(effective - mean, axis=1, keepdims=True) / mean).max())

    def beta(self, steps: Array) -> float:
        mean = (self.pi * steps).mean(axis=1)
        slack = self.mu - self.lipschitz * self.imbalance(steps)
        return float(slack * (mean.min() if slack > 0 else mean.max()))

    def margin(self, steps: Array) -> float:
        """Return 1 − λ_max(Q), computed from I − Q so that a tiny margin keeps its digits."""
        reach, kept = float(steps.max()) * self.lipschitz, 1 - self.eta
        # I − Q is [[top, −corner], [−corner, bottom]], and its eigenvalues are middle ± radius.
        top = 2 * self.beta(steps) - reach**2
        bottom = self.eta - (2 * reach + reach**2) * kept
        corner = 2 * math.sqrt(kept) * reach
        middle, radius = (top + bottom) / 2, math.hypot((top - bottom) / 2, corner)
        # The determinant over the larger eigenvalue gives the smaller without cancellation.
        return (top * bottom - corner**2) / (middle + radius) if middle > 0 else middle - radius

    def largest_multiple(self, steps: Array) -> float | None:
        """Return the largest t for which t·steps is certified, or None if there is none."""
        # Search over log t for the point at which the margin changes sign.
        unit = 1 / (float(steps.max()) * self.lipschitz)
        low, high = math.log(1e-40 * unit), math.log(4 * unit)
        if self.margin(math.exp(low) * steps) <= 0:
            return None
        return math.exp(
            brentq(
                lambda log: np.sign(self.margin(math.exp(log) * steps)),
                low,
                high,
                xtol=1e-9,
                maxiter=500,
            )
        )
