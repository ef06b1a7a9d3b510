"""The messages of the protocol. docs/protocol.md describes them field by field.

Agents (the players' processes) send each other `Estimate`, `Absent` and `Goodbye`. The topology
service answers an `EdgeRequest` with `Edges`, and can send `Losses`. A `Sample` goes to the
coordinator, which logs it. Agents are named by index, and vectors are packed doubles.
"""

from typing import Literal, NamedTuple, final

PROJECTIONS = 6
"""How many projections of each estimate the stopping survey compares."""
PAGE = 256
"""The most agents that a message says it has heard from, one by one."""

Reason = Literal[
    "converged",
    "diverged",
    "floor",
    "unheard",
    "timeout",
    "max_rounds",
    "interrupted",
    "crashed",
    "error",
]
"""Why an agent's process ended."""


@final
class Estimate(NamedTuple):
    """An agent's estimate z of everyone's actions, sent along an edge of the graph of `round`.

    `version` is the round in which this z was first current, and `note` is a vector of extra
    numbers for the update rule. Under a rule with `send`, `z` is the encoded payload instead, which
    is empty for silence. The fields from `epoch` to `extremes` are the sender's part of the survey
    by which the agents agree to stop. `lag` is for how many rounds the recipient is to hold it.
    """

    sender: int
    round: int
    version: int
    sent_at: float
    z: bytes
    note: bytes
    epoch: int
    heard: bytes
    bound: float
    move: float
    last_distance: float
    stop_round: int
    stop_reason: Reason
    extremes: bytes = b""
    lag: int = 0


@final
class Absent(NamedTuple):
    """Stands in for a missing estimate in lock-step, so that the recipient need not wait."""

    sender: int
    round: int
    stop_round: int
    stop_reason: Reason


@final
class Goodbye(NamedTuple):
    """The sender has stopped at `round`."""

    sender: int
    round: int
    reason: Reason


class EdgeRequest(NamedTuple):
    sender: int
    round: int


class Edges(NamedTuple):
    """One agent's neighbours, for each round from `round` on."""

    round: int
    senders: tuple[tuple[int, ...], ...]
    recipients: tuple[tuple[int, ...], ...]
    perron: tuple[float, ...] = ()
    """The agent's entry of each round's Perron vector, if its rule needs that."""
    weights: tuple[tuple[float, ...], ...] = ()
    """The weight of each sender, if the agent cannot work out its row for itself."""


class Losses(NamedTuple):
    """What one agent's outgoing links are to lose from now on, besides its planned faults."""

    cut: tuple[int, ...]
    """The recipients to whom nothing gets through."""
    probability: float
    """The chance of losing a message to any recipient that is not cut off."""


class Sample(NamedTuple):
    """An agent's state after `round` rounds, for the log."""

    sender: int
    round: int
    taken_at: float
    residual: float
    disagreement: float
    change: float
    z: bytes
    payload_bytes: int = 0
    gradient_evaluations: int = 0
    cost_evaluations: int = 0
    recorded: bytes = b""


Message = Estimate | Absent | Goodbye | EdgeRequest | Edges | Sample | Losses
