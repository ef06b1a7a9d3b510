"""All the faults of one link, in the scenario's order."""

from collections.abc import Callable

from nashmesh_agent.faults.bandwidth import Bandwidth
from nashmesh_agent.faults.delay import Delay
from nashmesh_agent.faults.duplicate import Duplicate
from nashmesh_agent.faults.lag import Lag
from nashmesh_agent.faults.lie import Lie
from nashmesh_agent.faults.loss import Loss
from nashmesh_agent.faults.noise import Noise
from nashmesh_agent.faults.packet import Fault, Packet
from nashmesh_agent.faults.quantise import Quantise
from nashmesh_core.protocol.shares import LinkFault
from nashmesh_core.seeds import derive_seed, scramble

KINDS: dict[str, Callable[..., Fault]] = {
    "bandwidth": Bandwidth,
    "delay": Delay,
    "duplicate": Duplicate,
    "lag": Lag,
    "lie": Lie,
    "loss": Loss,
    "noise": Noise,
    "quantise": Quantise,
}
DISTORTING = frozenset({"lie", "noise", "quantise"})
"""The kinds that change the numbers. They keep no state, so a replay can apply them again."""


class FaultyLink:
    def __init__(self, plans: list[LinkFault], recipient: int) -> None:
        self._recipient = recipient
        self._faults = [
            (plan, KINDS[plan.kind](**plan.parameters), scramble(plan.seed, recipient))
            for plan in plans
            if plan.recipients is None or recipient in plan.recipients
        ]

    def apply(self, packet: Packet, round_: int) -> None:
        for plan, fault, key in self._faults:
            if packet.departures and plan.covers(round_):
                # A replay draws the distortions again, so the way they are seeded may not change.
                if plan.kind in DISTORTING:
                    fault.apply(packet, derive_seed(plan.seed, self._recipient, round_))
                else:
                    fault.apply(packet, scramble(key, round_))
