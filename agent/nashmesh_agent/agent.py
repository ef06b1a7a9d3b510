"""The agent's logic: messages and the time go in, effects come out."""

import math

from nashmesh_agent.effects import Ended, Publish, Stepped
from nashmesh_agent.estimator import Estimator
from nashmesh_agent.messaging.held import Held
from nashmesh_agent.messaging.inbox import LockStepInbox, NewestInbox, QueueInbox
from nashmesh_agent.messaging.neighbours import Neighbours
from nashmesh_agent.stopping.missing import MissingMessages
from nashmesh_agent.stopping.survey import Survey
from nashmesh_core.protocol.messages import Absent, Edges, Estimate, Goodbye, Reason
from nashmesh_core.protocol.shares import AgentShare

STARTUP_TIMEOUT_S = 600.0
_MAX_EASING = 100  # the largest factor by which an agent that has run ahead lengthens its period


class Agent:
    """One player's state machine, built from its share (the part of the scenario it is given).

    In each round it publishes its estimate of everyone's actions, waits and steps. In lock-step it
    waits for the round's estimates. Otherwise it waits for its own clock, and skips ahead whenever
    it hears of a later round, which keeps everyone's rounds about level. The survey, whose figures
    ride on the estimates, decides when the agents have converged.
    """

    def __init__(self, share: AgentShare, first_round: int, rejoining: bool, now: float) -> None:
        self.index = share.index
        self.config = config = share.config
        self.lock_step = config.mode == "sync"
        self.round = first_round
        self.wake_at = now
        """When `advance` has something to do even if no message comes."""
        self.estimator = Estimator(share, rejoining)
        rounds_kept = config.max_staleness + config.connectivity_interval
        if self.lock_step:
            rounds_kept = config.longest_lag
        self._held = Held(config.longest_lag) if config.longest_lag else None
        self.neighbours = Neighbours(first_round, rounds_kept, share.faults.outages)
        async_inbox = QueueInbox if self.estimator.sends_payloads else NewestInbox
        self.inbox = (LockStepInbox if self.lock_step else async_inbox)(self.neighbours, config)

        self._missing = None
        if self.estimator.traits.uses_push_sum and not config.is_reliable:
            self._missing = MissingMessages(
                self.neighbours.senders, first_round, config.distorted_until
            )
            self.neighbours.skips_no_round = True
        self._survey = Survey(share, self.estimator, self._missing)
        self._version = first_round  # the round in which the present estimate was first current
        self._unpublished = first_round  # the next round on whose edges it has to publish
        self._stop: tuple[int, Reason] = (config.max_rounds, "max_rounds")
        self._step_at = -math.inf
        self.give_up_at = now + (config.timeout_s if rejoining else STARTUP_TIMEOUT_S)

    @property
    def wanted_round(self) -> int | None:
        """The round from which it needs edges from the topology service, if any."""
        wanted = self.neighbours.wanted(self.round)
        return wanted if wanted is not None and wanted < self._stop[0] else None

    @property
    def is_due_to_stop(self) -> bool:
        return self.round >= self._stop[0]

    def learn(self, edges: Edges) -> None:
        if self._missing:  # before old rounds are forgotten
            self._missing.expect_through(self.round - 1)
        self.neighbours.learn(edges, self.round)

    def hear_goodbye(self, goodbye: Goodbye) -> None:
        round_ = goodbye.round if self.lock_step else min(goodbye.round, self.round)
        self._stop_by(round_, goodbye.reason)

    def postpone_step(self, until: float) -> None:
        self._step_at = max(self._step_at, until)

    def skip_to(self, round_: int, now: float) -> None:
        """Sit out the rounds before `round_`."""
        self.round = self._unpublished = max(self.round, round_)
        self.give_up_at = now + self.config.timeout_s

    def advance(self, now: float) -> Publish | Stepped | Ended | None:
        """Do the next thing, or return None if that needs a message or `wake_at` to come."""
        round_, inbox = self.round, self.inbox
        if round_ >= self._stop[0]:
            return Ended(self._stop[1], self._stop[0], [] if self._stop[1] == "timeout" else None)
        if round_ not in self.neighbours.senders:
            return self._wait(now)
        if self._unpublished <= round_:
            return self._publish(now)
        if now < self._step_at:
            self.wake_at = self._step_at
            return None
        if type(inbox) is not LockStepInbox and inbox.newest_round > round_ + 1:
            return self._catch_up(inbox.newest_round - 1, now)
        messages = inbox.take(round_)
        return self._wait(now) if messages is None else self._step(messages, now)

    def _wait(self, now: float) -> Ended | None:
        if now < self.give_up_at:
            self.wake_at = self.give_up_at
            return None
        if type(self.inbox) is LockStepInbox and self.round in self.neighbours.senders:
            return Ended("timeout", self.round, self.inbox.awaited(self.round))
        return Ended("timeout", self.round)

    def _catch_up(self, round_: int, now: float) -> Publish | Stepped | Ended | None:
        # A slow agent could skip the very rounds in which a schedule gives it edges, for ever.
        # So it still publishes on the edges of the last `connectivity_interval` rounds.
        self._unpublished = max(self._unpublished, round_ + 2 - self.config.connectivity_interval)
        self.round = round_
        self.give_up_at = now + self.config.timeout_s
        return self.advance(now)

    def _publish(self, now: float) -> Publish:
        k = self._unpublished
        self._unpublished += 1
        self.give_up_at = now + self.config.timeout_s
        if not self.lock_step and self._step_at == -math.inf:
            self._step_at = now + self.config.period_ms / 1000
        estimator, recipients = self.estimator, self.neighbours.recipients[k]
        payloads = estimator.publish(k, recipients)
        if not estimator.has_estimate:
            return Publish(Absent(self.index, k, *self._stop), recipients)
        state = (self.index, k, self._version, now, estimator.packed, estimator.packed_note)
        fields = state + self._survey.fields(*self._stop)
        # This is `Estimate(*fields)`, without the call to its Python-level constructor.
        return Publish(tuple.__new__(Estimate, fields), recipients, payloads)

    def _step(self, messages: list[Estimate | Absent], now: float) -> Stepped:
        estimates = []
        for message in messages:
            if message.stop_reason != "max_rounds" and self.lock_step:
                self._stop_by(message.stop_round, message.stop_reason)
            if type(message) is Estimate:
                estimates.append(message)

        estimator, round_ = self.estimator, self.round
        if self._held:
            estimates = self._held.exchange(estimates, round_)
        perron = self.neighbours.perron.get(round_, 0.0)
        rows = self.neighbours.weights
        weights = [rows[estimate.round][estimate.sender] for estimate in estimates] if rows else []
        estimator.step(round_, estimates, perron, weights)
        if self._missing:
            self._missing.expect_through(round_)
            self._missing.settle(estimates)
        self.round = self._version = round_ + 1
        if estimator.has_estimate:
            reason = self._survey.absorb(estimates, round_ + 1)
            if reason := "diverged" if estimator.diverged else reason:
                # In lock-step, leave time for the news to spread, so that all stop in one round.
                stop_round = self.round + (self.config.notice_rounds if self.lock_step else 0)
                self._stop_by(min(stop_round, self.config.max_rounds), reason)

        if type(self.inbox) is not LockStepInbox:
            # If all that it hears is too stale, it has run ahead of the others, and eases off.
            period_s = self.config.period_ms / 1000
            if self.inbox.stale_streak:
                period_s *= min(1 + self.inbox.stale_streak, _MAX_EASING)
            self._step_at = max(self._step_at + period_s, now + period_s / 2)
        return Stepped(round_, estimates, estimator.packed, perron, weights)

    def _stop_by(self, round_: int, reason: Reason) -> None:
        """Propose a last round. The earliest proposal wins.

        A tie goes to the reason that is first in the alphabet, so `max_rounds` loses to
        `converged`, `diverged` and `floor`.
        """
        self._stop = min(self._stop, (round_, reason))
