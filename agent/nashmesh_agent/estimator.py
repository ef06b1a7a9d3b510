"""An agent's estimate z_i, and how it moves. A replay runs this and nothing else."""

import math
from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple, Protocol

import numpy as np

from nashmesh_agent import choices
from nashmesh_agent.rules import make_rule
from nashmesh_agent.rules.custom import Custom
from nashmesh_agent.rules.relay import Relay
from nashmesh_agent.rules.tracking import Tracking
from nashmesh_agent.rules.view import Heard, View
from nashmesh_agent.rules.weights import row
from nashmesh_agent.steps.descent import Descent
from nashmesh_agent.steps.keeper import KeeperStep
from nashmesh_agent.steps.responses import Responses
from nashmesh_core.arrays import Array, in_range, max_norm, pack, unpack
from nashmesh_core.format1 import Format1Problem, Format3Problem
from nashmesh_core.problem.problem import Problem
from nashmesh_core.problem.sets import Budget
from nashmesh_core.problem.usercode import UndefinedError
from nashmesh_core.protocol.payloads import decode_payload, payload_bytes
from nashmesh_core.protocol.shares import AgentShare, Functions

_MIN_LISTENING_STEPS = 100
_NO_NOTE: Array = np.zeros(0)


def first_estimate(share: AgentShare, problem: Problem) -> Array:
    start = share.method.start
    z: Array = np.zeros(share.roster.variables) if start is None else np.array(start)
    z[problem.block] = problem.project(z[problem.block])
    return z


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
    """A delivery that never was on a wire."""

    sender: int
    round: int
    z: bytes
    note: bytes


class Estimator:
    def __init__(self, share: AgentShare, rejoining: bool) -> None:
        is_old = share.arithmetic == 1 and isinstance(share.private.cost, Functions)
        kind = Format1Problem if is_old else Format3Problem if share.arithmetic < 4 else Problem
        problem = kind(share.private, share.roster, share.index)
        problem.moment.seed = share.seed
        if isinstance(problem.project, Budget):
            problem.project.is_format_1 = share.arithmetic == 1
        self._problem, self._method, self._players = problem, share.method, share.roster.players
        self.problem = problem.twin()
        """For the log and the survey. A replay has neither, so they must leave no trace."""
        self.z = self.previous_z = first_estimate(share, problem)
        self._responses = Responses(problem.usage, share.roster.constraints)
        size = choices.step_size(share, problem, self.z, self._responses)
        self.descent = Descent(problem, size, share.method.decay)
        self._view = View(share, problem, self.descent)
        self._rule = rule = make_rule(share, problem, self._view, rejoining)
        self.tracking = rule if isinstance(rule, Tracking) else None
        self.is_told_recipients = isinstance(rule, Custom | Tracking)
        has_send = isinstance(rule, Custom) and rule.has_send and share.arithmetic > 1
        self.sends_payloads = has_send or self.tracking is not None
        self._rule_note_bytes = 0 if has_send else len(pack(self._rule_note()))
        self._limits = slice(len(self.z) - share.roster.limits, len(self.z))
        self._price_bytes, self._pricing = 8 * share.roster.limits, choices.pricing(share, problem)
        self._measures_for_prices = self._pricing is not None and share.arithmetic > 3
        self.packed = pack(self.z)
        self.packed_note = self._pack_note(self.z)
        """The rule's note, the prices of limits, and the responses that all prices need."""
        self.diverged = False
        self._heard: list[Heard] = []
        self._work_before = problem.evaluations()
        self.usual_payload_bytes = 0 if self.sends_payloads else self.payload_bytes(self.packed)
        """Of every message, unless the rule chooses what to send."""
        self._read = decode_payload if self.sends_payloads else unpack
        self._hears_responses = bool(len(self._responses.largest))
        # After a crash, spreading the first estimate again would undo the others' progress. So
        # the agent listens, and starts over only if nobody has anything better.
        self._listening_steps = max(share.config.flooding_rounds, _MIN_LISTENING_STEPS)
        self.has_estimate = not rejoining or self.sends_payloads

    def steady_sizes(self) -> list[float] | None:
        """The step's sizes, if the rule takes plain steps and the next will be of the same."""
        method = self._method
        is_plain = (
            method.code is None and method.rule in ("consensus", "relay") and not method.decay
        )
        return self.descent.last_sizes if is_plain and self.descent.size.is_steady else None

    def evaluations(self) -> tuple[int, int]:
        """Of the gradient and the cost, by the rule and its steps."""
        (gradients, values), before = self._problem.evaluations(), self._work_before
        return gradients - before[0] + self.descent.small_steps, values - before[1]

    def payload_bytes(self, z: bytes) -> int:
        """Of a peer's message. What the automatic steps and the survey add is not the rule's."""
        own = payload_bytes(z) if self.sends_payloads else len(z) + self._rule_note_bytes
        return own + self._price_bytes

    def agreed(self) -> Array:
        """What every agent comes to have the same."""
        if self.tracking is None or (sums := self.problem.sums) is None:
            return self.z
        return np.concatenate([sums(self.z), self.z[self._limits]])

    def residual(self) -> float:
        if self.descent.small_step is not None:
            return self.descent.small_step.residual(self.z, self.problem.block)
        try:
            return self.problem.residual(self.z)
        except UndefinedError:
            return math.inf

    def disagreement(self) -> float:
        """The largest difference between the own estimate and those mixed in the last step."""
        if self.sends_payloads:
            return math.nan
        if not self._heard:
            return 0.0
        return max_norm(np.array([neighbour.z for neighbour in self._heard]) - self.previous_z)

    def change(self) -> float:
        return max_norm(self.z - self.previous_z)

    def publish(self, round_: int, recipients: Sequence[int]) -> dict[int, bytes] | None:
        """What a user's rule sends to each in this round. None if that is z."""
        view, rule = self._view, self._rule
        view.round, view.recipients = round_, list(recipients)
        if not (self.sends_payloads and isinstance(rule, Custom | Tracking)):
            return None
        self._problem.moment.round = round_
        payloads = rule.publish(self.z)
        if self.tracking is not None:  # which may have opened a generation
            self.packed_note = self._pack_note(self.z)
        return payloads

    def step(
        self, round_: int, deliveries: Sequence[Delivery], perron: float, weights: Sequence[float]
    ) -> None:
        """`weights` are those that it was told for the deliveries, if any."""
        z, moment = self.z, self._problem.moment
        self._heard = heard = self._unpack(deliveries, weights)
        if not self.has_estimate:
            self._listening_steps -= 1
            self.has_estimate = bool(heard) or not self._listening_steps
            if not heard:
                return
            z = heard[0].z
        self._view.round, self._view.perron, moment.round = round_, perron, round_
        if self._price_bytes:
            updated = self._update_with_prices(z, heard, deliveries)
        else:
            updated = self._rule.update(z, heard)
        moment.round = round_ + 1
        packed, note = pack(updated), self.packed_note and self._pack_note(updated)
        if in_range(packed + note):
            self.previous_z, self.z, self.packed, self.packed_note = z, updated, packed, note
        else:  # keep the last estimate that can still be sent and recorded
            self.diverged = True

    def _update_with_prices(
        self, z: Array, heard: list[Heard], deliveries: Sequence[Delivery]
    ) -> Array:
        """The prices of limits travel in the note, so that they work under any rule."""
        limits, first = self._limits, self._rule_note_bytes
        copies = [unpack(d.note[first : first + self._price_bytes]) for d in deliveries]
        z = z.copy()
        z[limits] = prices = sum(copies, z[limits]) / (len(copies) + 1)
        updated = self._rule.update(z, heard)
        updated[limits] = prices
        if self._measures_for_prices:
            self.descent.keep_size_known(updated, self._view.round)
        if self._pricing is not None:  # a keeper only passes them on
            responses = self._responses.largest[-len(prices) :]
            pace = self.tracking.pace if self.tracking else 1.0
            updated[limits] = self._pricing.moved(prices, updated, responses, pace)
        return updated

    def _unpack(self, deliveries: Sequence[Delivery], weights: Sequence[float]) -> list[Heard]:
        split = self._rule_note_bytes
        if self._hears_responses:
            responses = [unpack(d.note[split + self._price_bytes :]) for d in deliveries]
            self._responses.hear(responses, size := self.descent.size)
            if isinstance(size, KeeperStep) and isinstance(self._rule, Relay):
                size.note_age(self._view.round + 1 - self._rule.note[: self._players].min())
        read = self._read
        heard = [
            Heard(read(d.z), unpack(d.note[:split]) if split else _NO_NOTE, d.sender, d.round)
            for d in deliveries
            if d.z
        ]
        if weights or self.is_told_recipients:
            told = [weight for weight, d in zip(weights, deliveries, strict=False) if d.z]
            each = row(len(heard), self._method.edge_weight)[1]
            for neighbour, weight in zip(heard, told or repeat(each), strict=False):
                neighbour.weight = weight
        return heard

    def _rule_note(self) -> Array:
        note: Array = getattr(self._rule, "note", _NO_NOTE)
        return note

    def _pack_note(self, z: Array) -> bytes:
        own = pack(self._rule_note()) if self._rule_note_bytes else b""
        return own + pack(z[self._limits]) + pack(self._responses.largest)
