"""A fault that delays messages by whole rounds, for runs in which agents keep in lock-step."""

from dataclasses import dataclass
from typing import Any

from nashmesh_agent.faults.packet import Packet


@dataclass
class Lag:
    """Marks a message with the number of rounds for which its recipient is to hold it.

    The message itself leaves at once. `seed` differs for each message, so it serves as the draw.
    """

    least: int
    most: int

    def apply(self, packet: Packet, seed: int) -> None:
        packet.lag += self.rounds(seed)

    def rounds(self, bits: Any) -> Any:
        """Turn random bits (an integer, or an array of them) into a lag from `least` to `most`."""
        return self.least + bits % (self.most - self.least + 1)
