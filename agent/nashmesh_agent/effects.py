"""What an agent's logic asks of whoever drives it.

The records that are made in every round have slots and are not frozen, which makes them cheaper.
"""

from dataclasses import dataclass
from typing import NamedTuple, final

from nashmesh_core.protocol.messages import Absent, EdgeRequest, Estimate, Reason, Sample


@final
@dataclass(slots=True)
class Publish:
    message: Estimate | Absent
    recipients: tuple[int, ...]
    payloads: dict[int, bytes] | None = None
    """For each recipient, what goes in place of the message's z."""


class Told(NamedTuple):
    """A record for the journal that the rule has sent to these recipients, or has read the list."""

    round: int
    recipients: tuple[int, ...]


@final
@dataclass(slots=True)
class Transmit:
    """A `Publish` after encoding and faults.

    It is meant for one life (one start of the process) of each peer. `since` is 0, except in
    lock-step after a planned crash, where it is the round in which the peer comes back.
    """

    peers: tuple[int, ...]
    since: int
    body: bytes
    is_message: bool = True
    """False if the rule chose to send nothing. Such a frame is never counted as lost."""
    decoded: Estimate | Absent | None = None
    """The message in `body`, to save decoding it. None if a fault or the rule shaped the bytes."""


@final
@dataclass(slots=True)
class Stepped:
    """The step of `round` mixed these estimates, in this order, and gave `z`."""

    round: int
    used: list[Estimate]
    z: bytes
    perron: float
    """The agent's entry of the weight matrix's Perron vector, or 0 if the rule needs none."""
    weights: list[float]
    """The mixing weight of each of these estimates, if the topology service gave any."""


class Ended(NamedTuple):
    reason: Reason
    round: int
    waiting_for: list[int] | None = None
    """After a timeout, the agents that it was waiting for.

    The list is empty if the timeout was another agent's, and None if it was waiting for the
    topology service.
    """
    resume_round: int | None = None
    """After a planned crash, the round in which the agent comes back, if it does."""
    complaint: str | None = None
    """The error in the user's code that ended it, or else the last that it got past."""


Output = Transmit | Told | EdgeRequest | Stepped | Sample | Ended
"""What a node hands to its engine."""
