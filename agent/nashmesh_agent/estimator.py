"""An agent's estimate z_i, and how it moves. A replay runs this and nothing else.

z is a flat array with a block for each agent's action, and then the prices of any limits (shared
constraints that the players price themselves). Under a rule that tracks the total, the sums of the
others' actions stand in for their blocks. The note is a few more numbers sent with each message.
"""

import math
from collections.abc import Sequence

import numpy as np

from nashmesh_agent.assembly import Assembly
from nashmesh_agent.parts.part import Delivery
from nashmesh_agent.rules.view import Heard
from nashmesh_core.arrays import Array, in_range, max_norm, pack
from nashmesh_core.problem.usercode import UndefinedError
from nashmesh_core.protocol.payloads import payload_bytes
from nashmesh_core.protocol.shares import AgentShare

_MIN_LISTENING_STEPS = 100


class Estimator:
    def __init__(self, share: AgentShare, rejoining: bool) -> None:
        made = Assembly(share, rejoining)
        self._problem, self._outermost, self._view = made.problem, made.outermost, made.view
        self.traits, self.descent, self.hosted = made.traits, made.descent, made.hosted
        self.view_state = made.view_state
        self.problem = made.problem.twin()
        """A copy for the trace and the stopping survey, so that they cannot affect a step."""
        self.sends_payloads = made.hosted.sends_payloads
        self.z = self.previous_z = made.z
        self._sent_bytes = 8 * (
            made.problem.prices.start if self.traits.keeps_prices else len(self.z)
        )
        self.packed = pack(self.z)[: self._sent_bytes]
        """z as bytes, less any prices that the rule keeps itself, which are for it to send."""
        self.packed_note = self._outermost.note(self.z)
        self.diverged = False
        self.usual_payload_bytes = 0 if self.sends_payloads else self.payload_bytes(self.packed)
        """The size of every message, unless the rule chooses what to send."""
        self._takes_plain_steps = bool(made.traits.plain_step_from) and not share.method.decay
        self._heard: list[Heard] = []
        self._work_before = made.problem.evaluations()
        # After a crash, spreading the first estimate again would undo the others' progress. So
        # the agent listens, and starts over only if nobody has anything better.
        self._listening_steps = max(share.config.flooding_rounds, _MIN_LISTENING_STEPS)
        self.has_estimate = not rejoining or self.sends_payloads

    def publish(self, round_: int, recipients: Sequence[int]) -> dict[int, bytes] | None:
        """Return what the rule sends to each recipient in this round, or None if it sends z."""
        self._view.round, self.view_state.recipients = round_, recipients
        if not self.sends_payloads:
            return None
        self._problem.moment.round = round_
        payloads = self._outermost.send(self.z)
        if self.hosted.note_bytes:
            self.packed_note = self._outermost.note(self.z)
        return payloads

    def step(
        self, round_: int, deliveries: Sequence[Delivery], perron: float, weights: Sequence[float]
    ) -> None:
        """Update the estimate from the deliveries, with their mixing `weights` if given."""
        z, part, moment = self.z, self._outermost, self._problem.moment
        self._heard = heard = part.hear(deliveries, weights)
        if not self.has_estimate:
            self._listening_steps -= 1
            self.has_estimate = bool(heard) or not self._listening_steps
            if not heard:
                return
            z = np.concatenate([heard[0].z, z[len(heard[0].z) :]])
        self._view.round, self._view.perron, moment.round = round_, perron, round_
        self.view_state.recorded.clear()
        updated = part.update(z, heard)
        moment.round = round_ + 1
        packed, note = pack(updated), part.note(updated)
        if in_range(packed + note):
            self.previous_z, self.z = z, updated
            self.packed, self.packed_note = packed[: self._sent_bytes], note
        else:  # keep the last estimate that can still be sent and recorded
            self.diverged = True

    def state_residual(self) -> float:
        """Return how far the rule says that its own state is from rest."""
        residual = np.abs(self.hosted.numbers("state_residual")).max(initial=0)
        return math.inf if math.isnan(residual) else float(residual)

    def is_done(self) -> bool:
        """Return whether the rule says that it can get no nearer."""
        return bool(self.hosted.numbers("is_done").any())

    def steady_sizes(self) -> list[float] | None:
        """Return the step sizes if each round is one gradient step of unchanging size, or None."""
        is_steady = self._takes_plain_steps and self.descent.size.is_steady
        return self.descent.last_sizes if is_steady else None

    def evaluations(self) -> tuple[int, int]:
        """Return how many gradients and costs the rule and its steps have worked out."""
        (gradients, values), before = self._problem.evaluations(), self._work_before
        return gradients - before[0] + self.descent.small_steps, values - before[1]

    def payload_bytes(self, z: bytes) -> int:
        """Return the size of a peer's message, without what automatic steps and the survey add."""
        message = payload_bytes(z) if self.sends_payloads else len(z)
        return message + self._outermost.note_payload_bytes

    def agreed(self) -> Array:
        """Return the numbers that all agents come to agree on: z, or else the sums and prices."""
        if not self.traits.tracks_total or (sums := self.problem.sums) is None:
            return self.z
        return np.concatenate([sums(self.z), self.z[self.problem.prices]])

    def residual(self) -> float:
        """Return the length of one projected gradient step at z, or infinity if undefined."""
        if self.descent.small_step is not None:
            return self.descent.small_step.residual(self.z, self.problem.block)
        try:
            return self.problem.residual(self.z)
        except UndefinedError:
            return math.inf

    def disagreement(self) -> float:
        """Return the largest difference between the own estimate and those mixed in last."""
        if self.sends_payloads:
            return math.nan
        if not self._heard:
            return 0.0
        mixed = np.array([neighbour.z for neighbour in self._heard])
        return max_norm(mixed - self.previous_z[: mixed.shape[1]])

    def change(self) -> float:
        return max_norm(self.z - self.previous_z)
