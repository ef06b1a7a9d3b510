"""What a link fault acts on."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(slots=True)
class Packet:
    """One estimate on its way to one recipient."""

    z: bytes
    size_bytes: int
    departures: list[float]
    """When each copy is handed to the network. With no copies left, it is lost."""
    lock_step: bool


class Fault(Protocol):
    """One fault on one link."""

    def apply(self, packet: Packet, seed: int) -> None:
        """Change the packet. The seed is this fault's for this link and round."""
