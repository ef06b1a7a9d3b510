"""What an agent's logic asks of whoever drives it."""

from typing import NamedTuple

from nashmesh_core.messages import Absent, Estimate, Reason


class Publish(NamedTuple):
    message: Estimate | Absent
    recipients: tuple[int, ...]


class Transmit(NamedTuple):
    """A `Publish` after encoding and faults: bytes for the peers' lives that began at `since`."""

    peers: tuple[int, ...]
    since: int
    body: bytes


class Stepped(NamedTuple):
    """The step of `round` mixed these estimates, in this order, and gave `z`."""

    round: int
    used: list[Estimate]
    z: bytes
    perron: float


class Ended(NamedTuple):
    reason: Reason
    round: int
    waiting_for: list[int] | None = None
    """After a timeout: the agents that it was waiting for. None is the topology service."""
    resume_round: int | None = None
    """After a planned crash: where the next life begins, if there is one."""
    complaint: str | None = None
    """The error in the user's code that ended it, or else the last that it got past."""
