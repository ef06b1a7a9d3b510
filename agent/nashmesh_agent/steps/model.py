"""A step that goes most of the way to the best response, on a quadratic model of the own cost.

A keeper (the agent that sets a shared constraint's price) can move its price no faster than the
players react to it. Where a cost is far flatter in one direction than in another, one gradient step
gives only a small part of that reaction. So in a game with keepers such a player takes a few of
Nesterov's accelerated steps on the model. They need only the one gradient, and the Hessian H.
"""

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from nashmesh_core.arrays import Array, max_norm

# Flatness is the least eigenvalue of H, scaled by the natural step (about 1/curvature): roughly
# 1/(condition number). Above this value a plain step does well enough, so no model is used.
_ROUND_ENOUGH = 2.0**-2
# A flatter cost is treated as this flat, which caps the steps on the model at 34.
_FLATTEST = 2.0**-7
# Below this flatness those steps would achieve little, so no model is used either.
_TOO_FLAT = _FLATTEST / 64
# The model takes this many times √(condition number) steps. Each √(condition number) of them cuts
# the error by a factor of about e, so this goes most of the way.
_STEPS = 3.0
# A larger action gets no model, since each step on it costs the square of the entries.
_MOST_ENTRIES = 64


class Model:
    def __init__(self, pull: Array, flatness: float) -> None:
        """`pull` is H, with each row multiplied by the natural step of its entry."""
        self._pull, root = pull, math.sqrt(flatness)
        self._steps, self._momentum = math.ceil(_STEPS / root), (1 - root) / (1 + root)

    @classmethod
    def where_it_pays(cls, own_jacobian: Callable[[], Array], natural: Array) -> Self | None:
        if not 1 < len(natural) <= _MOST_ENTRIES:
            return None
        curvature, root = own_jacobian(), np.sqrt(natural)
        scaled = root[:, None] * curvature * root
        least = float(np.linalg.eigvalsh(scaled)[0])
        if max_norm(scaled - scaled.T) > least / 2 or not _TOO_FLAT < least < _ROUND_ENOUGH:
            return None
        # A power of two, since LAPACK rounds differently from one processor to the next.
        flatness = max(2.0 ** round(math.log2(least)), _FLATTEST)
        return cls(natural[:, None] * curvature, flatness)

    def descend(self, origin: Array, push: Array, settle: Callable[[Array], Array]) -> Array:
        """Return the action after the accelerated steps on the model.

        `push` is −step·gradient, and `settle` the projection. Each row of a matrix moves by itself.
        """
        action = ahead = origin
        for _ in range(self._steps):
            bend = np.add.reduce(self._pull * (ahead - origin)[..., None, :], -1)
            last, action = action, settle(ahead + push - bend)
            ahead = action + self._momentum * (action - last)
        return action
