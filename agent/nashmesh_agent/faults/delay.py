"""A fault that delays messages. Each copy draws its own delay, so messages can be reordered."""

import math
from dataclasses import dataclass

from nashmesh_agent.faults.packet import Packet
from nashmesh_core.seeds import scramble, uniform

PARETO_SHAPE = 2.0  # the heaviest whole-numbered tail that has a mean; its variance is infinite
LONGEST_IN_MEANS = 100  # a Pareto delay is cut off at this many times `ms`


@dataclass
class Delay:
    """Delays each copy of a message by a random time, whose mean is `ms` in every distribution."""

    ms: float
    jitter_ms: float
    distribution: str

    def apply(self, packet: Packet, seed: int) -> None:
        packet.departures = [
            departure + self._quantile_ms(uniform(scramble(seed, copy))) / 1000
            for copy, departure in enumerate(packet.departures)
        ]

    def _quantile_ms(self, probability: float) -> float:
        if self.distribution == "exponential":
            return -self.ms * math.log1p(-probability)
        if self.distribution == "pareto":
            shortest_ms = self.ms * (PARETO_SHAPE - 1) / PARETO_SHAPE
            delay_ms = shortest_ms / math.pow(1 - probability, 1 / PARETO_SHAPE)
            return min(delay_ms, LONGEST_IN_MEANS * self.ms)
        return self.ms + self.jitter_ms * (2 * probability - 1)
