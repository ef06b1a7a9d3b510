"""Additive noise."""

from dataclasses import dataclass

import numpy as np

from nashmesh_agent.faults.packet import Packet
from nashmesh_core.arrays import pack, unpack


@dataclass
class Noise:
    """Adds independent Gaussian noise to each entry."""

    std: float

    def apply(self, packet: Packet, seed: int) -> None:
        z = unpack(packet.z)
        packet.z = pack(z + self.std * np.random.default_rng(seed).standard_normal(z.size))
