"""Keeps, for each shared constraint, the largest response of any player that the agent knows of.

A player's *response* is how far one of its steps moves the constraint, for a unit of its price (its
Lagrange multiplier). A price has no curvature to set its step by, so that step is inversely
proportional to the largest response. Every agent passes its `largest` on to its neighbours.
"""

import numpy as np

from nashmesh_agent.steps.size import StepSize
from nashmesh_core.arrays import Array

# A response shrinks by this factor each time that it is passed on, so an outdated one halves in 34
# hops. Much less, and distant agents would take it for too small and step too far.
FORGETTING = 0.98


class Responses:
    def __init__(self, usage: Array, constraints: int) -> None:
        self.largest: Array = np.zeros(constraints)
        self._usage, self._own = usage, self.largest
        self._own_step: Array | None = None

    def hear(self, others: list[Array], size: StepSize) -> None:
        """Merge the own responses with the neighbours', which fade since curvature may change."""
        if size.natural is not self._own_step and size.natural is not None and len(self._usage):
            self._own_step, self._own = size.natural, size.responses(self._usage)
        heard = FORGETTING * np.maximum.reduce(others) if others else self.largest
        self.largest = np.maximum(self._own, heard)
