"""Loss: independent, or in bursts after Gilbert and Elliott."""

from dataclasses import dataclass

from nashmesh_agent.faults.packet import Packet
from nashmesh_core.seeds import uniform


@dataclass
class Loss:
    """With `burst`, the link is a two-state chain that loses everything while it is bad.

    It stays bad for `burst` messages on average, and is bad for a share `probability` of them.
    """

    probability: float
    burst: float | None = None
    _bad: bool | None = None

    def apply(self, packet: Packet, seed: int) -> None:
        self._bad = uniform(seed) < self._chance_of_bad()
        if self._bad:
            packet.departures.clear()

    def _chance_of_bad(self) -> float:
        if self.burst is None or self._bad is None:
            return self.probability
        if self._bad:
            return 1 - 1 / self.burst
        return self.probability / (1 - self.probability) / self.burst
