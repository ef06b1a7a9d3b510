"""What an update rule is given. docs/rules.md makes this public, for users' own rules."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from nashmesh_agent.rules import weights
from nashmesh_agent.steps.descent import Descent
from nashmesh_core.arrays import Array
from nashmesh_core.problem.problem import Problem
from nashmesh_core.profile import blocks
from nashmesh_core.protocol.payloads import Payload
from nashmesh_core.protocol.shares import AgentShare
from nashmesh_core.seeds import derive_seed


@dataclass(slots=True)
class Heard:
    """One neighbour's message. Under a rule without `send`, that is its estimate."""

    message: Payload
    note: Array
    sender: int = -1
    round: int = -1
    weight: float = 0.0
    """Its entry in the agent's own row of weights."""

    @property
    def z(self) -> Array:
        if isinstance(self.message, tuple):
            raise TypeError("this message is a tuple, and so no estimate to read or mix")
        return self.message


class Rule(Protocol):
    """Made as `Rule(view, **options)`. Its `note`, if it has one, goes with each estimate."""

    def update(self, z: Array, heard: list[Heard]) -> Array:
        """The next estimate, as a new array."""


class View:
    def __init__(self, share: AgentShare, problem: Problem, descent: Descent) -> None:
        self.index = share.index
        self.blocks = blocks(share.roster.sizes)
        self.own = problem.block
        self.round = 0
        self.recipients: list[int] = []
        """This round's out-neighbours. Only `tracking` and a user's own rule are told them."""
        self.perron = 0.0
        """The agent's entry of the Perron vector of W_k. Only the `perron` rule is told it."""
        self.step_is_automatic = share.method.steps is None
        self.gradient = problem.gradient
        self.cost = problem.value
        self.project = problem.project
        self._problem, self._method, self._descent = problem, share.method, descent
        self._seed = share.seed

    @cached_property
    def random(self) -> np.random.Generator:
        """The round of its first use is in its seed, so that a restart repeats no draw."""
        return np.random.default_rng(derive_seed(self._seed, "rule", self.round))

    @property
    def scale(self) -> float:
        """Below 1 while an automatic step has backed off."""
        return self._descent.size.scale

    def mix(self, z: Array, heard: list[Heard]) -> Array:
        """The average under the agent's own row of weights, as a new array."""
        method = self._method
        if method.code is not None and (others := {h.z.shape for h in heard} - {z.shape}):
            raise ValueError(f"cannot mix a message of shape {others.pop()} into {z.shape}")
        if method.is_told_weights:
            own, shrink = weights.rest_of_row([neighbour.weight for neighbour in heard])
            return sum((shrink * neighbour.weight * neighbour.z for neighbour in heard), own * z)
        own, each = weights.row(len(heard), method.edge_weight)
        total = z if own == each else z * (own / each)
        for neighbour in heard:
            total = total + neighbour.message
        return total * each

    def proximal(self, action: Array, step: float) -> Array:
        """As `project`, but with the pull of the player's penalty over a step of this size."""
        return self._problem.proximal(action, np.full(len(action), step))

    def descend(self, v: Array, gain: float = 1.0, push: Array | None = None) -> Array:
        """Π[v_own + push − gain·α·∇J(v)], the new own action. Call it once in each update."""
        return self._descent.step(v, self.round, gain, push)
