"""A fault that loses messages, independently or in bursts (the Gilbert-Elliott model)."""

from dataclasses import dataclass

from nashmesh_agent.faults.packet import Packet
from nashmesh_core.seeds import uniform


@dataclass
class Loss:
    """With `burst`, the link is a two-state chain that loses everything while it is bad.

    It stays bad for `burst` messages on average, and is bad for a fraction `probability` of them.
    """

    probability: float
    burst: float | None = None

    def __post_init__(self) -> None:
        self._state = 0  # an index into `chances`
        self.chances = (self.probability,) * 3
        """The chances of a loss: at first, after a message got through, and after a loss."""
        if self.burst is not None and self.probability < 1:
            onset = self.probability / (1 - self.probability) / self.burst
            self.chances = self.probability, onset, 1 - 1 / self.burst

    def apply(self, packet: Packet, seed: int) -> None:
        is_lost = uniform(seed) < self.chances[self._state]
        self._state = 1 + is_lost
        if is_lost:
            packet.departures.clear()
