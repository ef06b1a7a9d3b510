"""What an agent records at the end of a life, which is one start of its process.

The launcher judges the run's outcome from these records, and not from the coordinator's log. The
first five fields are those of `effects.Ended`, which explains them.
"""

from dataclasses import dataclass

from nashmesh_agent.messaging.counters import LinkCounters
from nashmesh_core.protocol.messages import Reason


@dataclass(frozen=True)
class ExitRecord:
    reason: Reason
    round: int
    waiting_for: list[int] | None
    resume_round: int | None
    complaint: str | None
    z: list[float] | None
    """The last estimate, or None if the agent rejoined and had not yet heard from anyone."""
    step: float
    """The last step size; the smallest, if each entry of the action has its own."""
    samples: int
    bad_frames: int
    links: list[LinkCounters]
    gradient_evaluations: int | None = None
    """The count of gradients. Format 1 has neither this nor the count of costs."""
    cost_evaluations: int | None = None
