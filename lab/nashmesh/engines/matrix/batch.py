"""The interface of a batch: one or more runs (instances) that advance together in lock-step."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nashmesh.engines.matrix.traffic import Traffic
from nashmesh_core.arrays import Array


class Batch(ABC):
    z: Array
    """The estimates, by instance, agent and entry."""
    previous_z: Array
    round = 0

    @abstractmethod
    def advance(self, rounds: int) -> None: ...

    @abstractmethod
    def residuals(self) -> Array:
        """Return each instance's residual at its true profile, or NaN if it has diverged."""

    def rough_residuals(self) -> Array:
        """Return the residuals if they are cheap. Otherwise give infinity, or NaN if diverged."""
        return self.residuals()

    def keep(self, indices: list[int]) -> None:
        """Keep only the instances at these indices. Most batches have only one."""
        assert indices == [0]

    @abstractmethod
    def last_steps(self, instance: int) -> list[float]:
        """Return the size of each agent's last step in that instance."""

    @abstractmethod
    def work(self) -> Array:
        """Return, for each instance, the bytes of payload and the players' gradients so far."""

    def evaluations(self, agent: int) -> tuple[int, int]:
        """Return how many gradients and how many costs the agent has evaluated."""
        return self.round, 0

    def may_be_unsettled(self, instance: int, tol: float) -> Sequence[int]:
        """Return the agents that it cannot show to be within tol, absolutely and relatively."""
        return range(self.z.shape[1])

    def is_at_a_kink(self, agent: int) -> bool:
        return False

    def state_residual(self) -> float:
        """Return the largest distance from rest that a rule reports for its own state."""
        return 0.0

    def is_done(self) -> bool:
        """Return whether every rule says that it can get no nearer."""
        return False

    def recorded(self, agent: int) -> bytes:
        return b""

    @abstractmethod
    def observe(self) -> tuple[list[float], list[float], Traffic]:
        """Return each agent's residual and disagreement, and the traffic, of the first instance.

        The residual is at the agent's own estimate. The disagreement is the largest difference
        between that estimate and those that it heard last.
        """


def keep_rows(holder: object, rows: NDArray[np.intp]) -> None:
    """Keep only these rows of each array that is an attribute of `holder`."""
    for name, value in vars(holder).items():
        if isinstance(value, np.ndarray):
            setattr(holder, name, value[rows])
