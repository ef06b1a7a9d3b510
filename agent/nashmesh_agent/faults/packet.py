"""What a link fault acts on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from nashmesh_core.arrays import Array, pack, unpack
from nashmesh_core.protocol.payloads import with_floats_changed


@dataclass(slots=True)
class Packet:
    """One estimate on its way to one recipient."""

    z: bytes
    size_bytes: int
    departures: list[float]
    """When each copy is handed to the network. With no copies left, it is lost."""
    lock_step: bool
    is_payload: bool = False
    """Whether `z` holds what a rule's `send` returned."""
    lag: int = 0
    """In lock-step, for how many rounds the recipient is to hold it before using it."""

    def change_numbers(self, change: Callable[[Array], Array]) -> None:
        if self.is_payload:
            self.z = with_floats_changed(self.z, change)
        else:
            self.z = pack(change(unpack(self.z)))


class Fault(Protocol):
    """One fault on one link."""

    def apply(self, packet: Packet, seed: int) -> None:
        """Change the packet. The seed is this fault's for this link and round."""
