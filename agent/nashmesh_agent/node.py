"""An agent as the network sees it: bytes in, bytes out, with its planned faults in between.

Every engine drives this same object. It builds a `Node` from the agent's share (the part of the
scenario that the agent is given), passes frames to `receive`, and carries out what `advance`
returns. Of the faults, the outbox acts out those on links, and this file the slowdowns and the
outages, which are pauses and crashes.
"""

import contextlib
import math
from typing import NamedTuple

from nashmesh_agent.agent import Agent
from nashmesh_agent.effects import Ended, Output, Publish, Stepped, Told
from nashmesh_agent.messaging.counters import CountersByPeer
from nashmesh_agent.messaging.outbox import Outbox
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_agent.records.sampler import Sampler
from nashmesh_core.problem.spot_check import disagreement_with_launcher
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.messages import Absent, EdgeRequest, Estimate, Goodbye
from nashmesh_core.protocol.shares import AgentShare, Outage
from nashmesh_core.protocol.wire import BadFrameError, Decoder, encode

# An agent that has a backlog still sends as it goes, so that the next can start on another core.
_EFFECTS_PER_TURN = 20
_SURVEY_FIGURES_BYTES = 32  # the stopping survey's epoch and three floats, in each estimate


class Life(NamedTuple):
    """One run of an agent's process. Each restart begins the next."""

    number: int = 0
    first_round: int = 0
    downtime_s: float = 0.0


class Node:
    def __init__(self, share: AgentShare, life: Life, now: float) -> None:
        self.share = share
        self._asleep_until = now + life.downtime_s
        self.agent = Agent(share, life.first_round, life.number > 0, self._asleep_until)
        self.since = life.first_round if self.agent.lock_step else 0
        """The first round of the life that peers address their frames to: see `Outbox.address`."""
        self.wake_at = now
        """When `advance` has something to do. A frame can bring it forward."""
        self.bad_frames = 0
        self.link_counters = CountersByPeer(share.config.pools_counters)
        self._inbox = self.agent.inbox
        self._decode = Decoder(
            {Estimate, Absent, Goodbye},
            share.roster.agents,
            len(self.agent.estimator.packed) // 8,
            len(self.agent.estimator.packed_note),
            self.agent.estimator.sends_payloads,
        ).decode
        self.outbox = Outbox(share, self.link_counters)
        self._sampler = Sampler(share, self.agent.estimator)
        self._outages_ahead = [
            outage
            for outage in sorted(share.faults.outages, key=lambda outage: outage.start)
            if outage.agent == share.index and outage.start >= life.first_round
        ]
        # This is an error message if the user's functions give other values here than they gave the
        # launcher.
        self._complaint = disagreement_with_launcher(self.agent.estimator.problem, share.spot_check)
        self._payload_so_far = 0  # the bytes of payload received, which each sample reports
        self._usual_payload = self.agent.estimator.usual_payload_bytes
        self._asked_from: int | None = None
        self._ending: Ended | None = None

    def receive(self, body: bytes, now: float, key_holder: int | None = None) -> Estimate | None:
        """Take in one frame from a peer. Return it if it is an estimate, for the journal.

        `key_holder` is the agent whose key the frame came with, if links have keys.
        """
        try:
            message = self._decode(body, key_holder)
        except BadFrameError:
            self.bad_frames += 1
            return None
        if type(message) is Goodbye:
            self.agent.hear_goodbye(message)
            self.wake_at = now
            return None
        assert type(message) is Estimate or type(message) is Absent
        return self.accept(message, len(body), now)

    def accept(self, message: Estimate | Absent, size: int, now: float) -> Estimate | None:
        """Take in a decoded frame of that size. Return it if it is an estimate, for the journal."""
        agent = self.agent
        arrival = self._inbox.put(message, agent.round)
        if arrival == "awaited":
            self.wake_at = now
        elif arrival == "refused":
            self.bad_frames += 1
            return message if type(message) is Estimate and message.z else None
        counters = self.link_counters[message.sender]
        if type(message) is Absent:
            if arrival != "duplicate":
                counters.count_notice(size)
            return None
        if arrival == "duplicate":
            counters.duplicated += bool(message.z)
            return message if message.z else None
        counters.survey_bytes += _SURVEY_FIGURES_BYTES + len(message.heard) + len(message.extremes)
        if not message.z:
            counters.count_notice(size)
            return None
        payload = self._usual_payload or agent.estimator.payload_bytes(message.z)
        counters.received += 1
        counters.bytes += size
        counters.payload_bytes += payload
        if delay_s := now - message.sent_at:
            counters.count_delay(delay_s)
        if not agent.lock_step:
            counters.late += arrival == "late"
            self._payload_so_far += payload
        return message

    def advance(self, now: float) -> list[Output]:
        """Do what can be done now. Call again at `wake_at`, or on learning edges."""
        outbox = self.outbox
        outputs: list[Output] = [*outbox.release(now)] if now >= outbox.next_departure else []
        if self._ending is None:
            try:
                self.wake_at = self._run_agent(now, outputs)
                if outbox.next_departure < self.wake_at:
                    self.wake_at = outbox.next_departure
            except UserCodeError as error:
                self._ending = Ended("error", self.agent.round, complaint=str(error))
        if self._ending is not None:
            self.wake_at = outbox.next_departure
            # In lock-step it ends only once its delayed frames have left, as neighbours need them.
            if not self.agent.lock_step or self.wake_at == math.inf:
                outputs += self._last_words(self._ending, now)
        return outputs

    def interrupt(self, now: float) -> list[Output]:
        return self._last_words(Ended("interrupted", self.agent.round), now)

    def exit_record(self, ended: Ended) -> ExitRecord:
        estimator = self.agent.estimator
        return ExitRecord(
            *ended._replace(complaint=ended.complaint or estimator.descent.fallback.complaint),
            z=estimator.z.tolist() if estimator.has_estimate else None,
            step=min(estimator.descent.last_sizes),
            samples=self._sampler.taken,
            bad_frames=self.bad_frames,
            links=[counters for _, counters in sorted(self.link_counters.items())],
            gradient_evaluations=estimator.evaluations()[0],
            cost_evaluations=estimator.evaluations()[1],
        )

    def _run_agent(self, now: float, outputs: list[Output]) -> float:
        """Advance the agent, and return the time at which it next has something to do."""
        agent, state = self.agent, self.agent.estimator.view_state
        for _ in range(_EFFECTS_PER_TURN):
            if self._outages_ahead and self._is_due(self._outages_ahead[0], now):
                self._begin(self._outages_ahead.pop(0), now)
            if self._ending is not None:
                return math.inf
            if now < self._asleep_until and not agent.is_due_to_stop:
                return self._asleep_until

            effect = agent.advance(now)
            if agent.round >= agent.neighbours.ask_at:
                self._ask_for_edges(outputs)
            if effect is None:
                return agent.wake_at
            if type(effect) is Publish:
                if effect.payloads is not None:  # journalled before anything leaves
                    outputs.append(Told(effect.message.round, effect.recipients))
                self.outbox.post(effect, now, outputs)
                if self._sampler.next_round <= agent.round == effect.message.round:
                    outputs += self._sampler.take(agent.round, now, self._payload_so_far)
            elif type(effect) is Stepped:
                self._after_step(effect, now)
                if state.recipients_were_read and not agent.estimator.sends_payloads:
                    outputs.append(Told(effect.round, tuple(state.recipients)))
                outputs.append(effect)
            else:
                self._ending = effect
        return now

    def _ask_for_edges(self, outputs: list[Output]) -> None:
        wanted = self.agent.wanted_round
        if wanted is not None and wanted != self._asked_from:
            self._asked_from = wanted
            outputs.append(EdgeRequest(self.agent.index, wanted))

    def _after_step(self, step: Stepped, now: float) -> None:
        # The error waits for the first step, when there are peers to send a goodbye to.
        if self._complaint is not None:
            raise UserCodeError(self._complaint)
        agent, round_ = self.agent, step.round
        for estimate in step.used:
            if not estimate.z:
                continue
            if agent.lock_step:  # counting on arrival would make the trace depend on timing
                self._payload_so_far += self._usual_payload or agent.estimator.payload_bytes(
                    estimate.z
                )
            counters = self.link_counters[estimate.sender]
            counters.mixed += 1
            if round_ > estimate.round:
                counters.count_staleness(round_ - estimate.round)
        for slowdown in self.share.faults.slowdowns:
            if slowdown.covers(step.round + 1):
                self.agent.postpone_step(now + slowdown.round_ms / 1000)

    def _is_due(self, outage: Outage, now: float) -> bool:
        agent = self.agent
        if agent.round < outage.start or now < self._asleep_until:
            return False
        # No outage begins before the first edges come, since the run needs every agent to start.
        return bool(agent.neighbours.senders) and not agent.is_due_to_stop

    def _begin(self, outage: Outage, now: float) -> None:
        agent = self.agent
        if outage.kind == "crash":
            resume_round = None if outage.stop is None else max(outage.stop, agent.round + 1)
            self._ending = Ended("crashed", agent.round, resume_round=resume_round)
        else:
            assert outage.stop is not None
            self._asleep_until = now + downtime_s(self.share, agent.round, outage.stop)
            agent.skip_to(outage.stop, self._asleep_until)

    def _last_words(self, ended: Ended, now: float) -> list[Output]:
        """Return a last sample, any goodbyes to the peers, and then `ended`."""
        outputs: list[Output] = []
        with contextlib.suppress(UserCodeError):  # which may be the reason for ending
            outputs += self._sampler.take(self.agent.round, now, self._payload_so_far)
        # One agent's death is not the end of the run, but an error in its code is.
        if ended.reason not in ("crashed", "interrupted"):
            body = encode(Goodbye(self.agent.index, ended.round, ended.reason))
            outputs += [
                self.outbox.address(p, ended.round, body) for p in sorted(self.outbox.peers)
            ]
        return [*outputs, ended]


def downtime_s(share: AgentShare, start: int, stop: int) -> float:
    """Return how long an agent must be away to miss these rounds. In lock-step it skips them."""
    if share.config.mode == "sync":
        return 0.0
    return max(0, min(stop, share.config.max_rounds) - start) * share.config.period_ms / 1000


def life_after(share: AgentShare, life: int, record: ExitRecord) -> Life | None:
    """Return the life that follows a planned crash, or None if the agent stays away."""
    if record.resume_round is None:
        return None
    return Life(life + 1, record.resume_round, downtime_s(share, record.round, record.resume_round))
