"""An agent that tells the truth about its own action, and lies about the others'."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nashmesh_agent.faults.packet import Packet
from nashmesh_core.arrays import Array


@dataclass
class Lie:
    """Falsifies each array of floats in a message.

    Each entry becomes `value` if `how` is "constant", its own negative if "flip", and a Gaussian
    draw with standard deviation `value` if "random".

    An array of length `variables` is taken for an estimate of all actions, and the liar's own
    block, from `own_start` to `own_stop`, stays true. A rule that chooses what to send may send
    other arrays, such as sums over the players. Every entry of those is falsified.
    """

    how: Literal["constant", "flip", "random"]
    value: float
    own_start: int
    own_stop: int
    variables: int

    def apply(self, packet: Packet, seed: int) -> None:
        generator = np.random.default_rng(seed)

        def falsified(truth: Array) -> Array:
            lie = -truth if self.how == "flip" else np.full(truth.size, self.value)
            if self.how == "random":
                lie *= generator.standard_normal(truth.size)
            if truth.size == self.variables:
                lie[self.own_start : self.own_stop] = truth[self.own_start : self.own_stop]
            return lie

        packet.change_numbers(falsified)
