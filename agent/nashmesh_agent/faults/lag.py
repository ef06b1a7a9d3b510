"""A delay that is counted in rounds, for lock-step."""

from dataclasses import dataclass
from typing import Any

from nashmesh_agent.faults.packet import Packet


@dataclass
class Lag:
    """The message leaves at once, and says for how many rounds its recipient is to hold it."""

    least: int
    most: int

    def apply(self, packet: Packet, seed: int) -> None:
        packet.lag += self.rounds(seed)

    def rounds(self, bits: Any) -> Any:
        """Turn random bits (an integer, or an array of them) into a lag from `least` to `most`."""
        return self.least + bits % (self.most - self.least + 1)
