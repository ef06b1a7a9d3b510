"""The parts, or layers, of an update. Each wraps the next, and the innermost holds the rule.

A message is the rule's estimate or payload, and a *note* of fixed length. Each part appends its own
numbers to the note of the part within it, and reads them back from the same place.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from nashmesh_agent.rules.view import Heard
from nashmesh_core.arrays import Array, unpack


class Delivery(Protocol):
    """The parts of a message that a step uses."""

    @property
    def sender(self) -> int: ...
    @property
    def round(self) -> int: ...
    @property
    def z(self) -> bytes: ...
    @property
    def note(self) -> bytes: ...


class Parcel(NamedTuple):
    """A delivery that is built in memory, by a replay or the `matrix` engine."""

    sender: int
    round: int
    z: bytes
    note: bytes


class Part(ABC):
    note_bytes: int
    note_payload_bytes: int
    """How much of the note counts as the method's own traffic, and not as overhead."""

    @abstractmethod
    def note(self, z: Array) -> bytes:
        """Return the note that goes along with each message."""

    @abstractmethod
    def send(self, z: Array) -> dict[int, bytes]:
        """Return the payload for each recipient, under a rule that chooses what to send."""

    @abstractmethod
    def hear(self, deliveries: Sequence[Delivery], weights: Sequence[float]) -> list[Heard]:
        """Take in a round's messages, and return them as the rule sees them."""

    @abstractmethod
    def update(self, z: Array, heard: list[Heard]) -> Array:
        """Return the next estimate, as a new array."""


class Wrapper(Part):
    """A part that passes every call to the one within it, and reserves `numbers` in the note."""

    def __init__(self, inner: Part, numbers: int = 0) -> None:
        self._inner, self.note_bytes = inner, inner.note_bytes + 8 * numbers
        self.note_payload_bytes = inner.note_payload_bytes
        self._in_note = slice(inner.note_bytes, self.note_bytes)

    def note(self, z: Array) -> bytes:
        return self._inner.note(z)

    def send(self, z: Array) -> dict[int, bytes]:
        return self._inner.send(z)

    def hear(self, deliveries: Sequence[Delivery], weights: Sequence[float]) -> list[Heard]:
        return self._inner.hear(deliveries, weights)

    def update(self, z: Array, heard: list[Heard]) -> Array:
        return self._inner.update(z, heard)

    def _read_notes(self, deliveries: Sequence[Delivery]) -> list[Array]:
        return [unpack(delivery.note[self._in_note]) for delivery in deliveries]
