"""Quantisation."""

from dataclasses import dataclass

import numpy as np

from nashmesh_agent.faults.packet import Packet
from nashmesh_core.arrays import pack, unpack


@dataclass
class Quantise:
    """Rounds each entry to the nearest multiple of `resolution`."""

    resolution: float

    def apply(self, packet: Packet, seed: int) -> None:
        packet.z = pack(np.rint(unpack(packet.z) / self.resolution) * self.resolution)
