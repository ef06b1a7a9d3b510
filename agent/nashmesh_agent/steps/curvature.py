"""The *natural step*: the step size that a player's own curvature suggests.

With H the Jacobian of the own gradient in the own action, entry j gets 1 / Σ_k |H_jk|·√|H_jj/H_kk|.
Where all entries must share one step, that step is 1 / max_j Σ_k |H_jk|.
"""

import numpy as np

from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.problem.problem import Problem

# In a budget set (one that bounds the sum of the entries), entries get steps of their own only if
# their curvatures differ by more than this factor. One step for all is slower for the flat entries,
# but its projection is quicker.
_UNEVEN = 8
# On a plateau the curvature underflows, and an infinite step times 0 is NaN. Any huge cap will do.
_LONGEST = 1e250


@np.errstate(over="ignore")
def natural_step(problem: Problem, profile: Array, last: Array | None = None) -> Array:
    """Return about 1/(own curvature) for each entry of the action, whatever the units.

    Where the cost is flat, the step is no shorter than the shortest in `last`, the previous result.
    """
    hessian = problem.own_jacobian(profile)
    diagonal = np.abs(hessian.diagonal())
    is_uneven = diagonal.max() > _UNEVEN * diagonal.min()
    step = inverse_curvature(
        hessian, problem.is_separable or (problem.takes_uneven_steps and is_uneven)
    )
    if step is None:
        size = max(_without_curvature(problem, profile), 0.0 if last is None else last.min())
        return np.full(problem.usage.shape[1], min(size, _LONGEST))
    return np.minimum(step, _LONGEST)


def inverse_curvature(own_jacobian: Array, by_entry: bool) -> Array | None:
    """Return a step for each entry, or None if the cost is flat.

    The entries share one step unless `by_entry` says that the projection can weigh them.
    """
    magnitudes = np.abs(own_jacobian)
    diagonal = magnitudes.diagonal()
    if by_entry and (diagonal > 0).all():
        root = np.sqrt(diagonal)
        step: Array = 1 / (root * (magnitudes / root).sum(axis=1))
        return step
    steepest = magnitudes.sum(axis=1).max()
    return np.full(len(magnitudes), 1 / steepest) if steepest else None


def _without_curvature(problem: Problem, profile: Array) -> float:
    """Return 1/(the coupling to others and prices), or else a step that crosses the set."""
    bounds = problem.project.bounds
    widths = bounds.upper - bounds.lower
    width = float(widths[np.isfinite(widths)].max(initial=0))
    length = max_norm(profile[: problem.prices.start]) or width or 1.0
    moves = np.full((1, len(profile)), length)
    moves[0, problem.block] = 0
    coupling = problem.sensitivities(profile, moves)[0] / length + np.abs(problem.usage).sum(axis=0)
    if coupling.any():
        return float(1 / coupling.max())
    return (width or length) / (max_norm(problem.gradient(profile)) or 1.0)
