"""Encodes what an agent publishes, puts it through the link faults, and holds it while delayed."""

import heapq
import math
from itertools import count

from nashmesh_agent.effects import Output, Publish, Transmit
from nashmesh_agent.faults.link import FaultyLink
from nashmesh_agent.faults.packet import Packet
from nashmesh_agent.messaging.counters import CountersByPeer
from nashmesh_core.protocol.messages import Absent, Estimate, Losses
from nashmesh_core.protocol.shares import AgentShare, LinkFault
from nashmesh_core.protocol.wire import encode
from nashmesh_core.seeds import derive_seed

_MOST_PEERS = 256


class Outbox:
    def __init__(self, share: AgentShare, link_counters: CountersByPeer) -> None:
        self.peers: set[int] = set()
        """The peers published to, which get its goodbye. Of very many, it keeps a few hundred."""
        self._lock_step = share.config.mode == "sync"
        self._link_counters = link_counters
        self._share, self._plans = share, share.faults.links
        self._losses = Losses((), 0.0)
        self._links: dict[int, FaultyLink] = {}
        self._crashes = [
            outage for outage in share.faults.outages if self._lock_step and outage.kind == "crash"
        ]
        self.next_departure = math.inf
        self._delayed: list[tuple[float, int, Transmit]] = []
        self._order = count()

    def lose(self, losses: Losses) -> None:
        """Act out the losses that a demonstration's presenter asks for, just like planned ones."""
        if losses == self._losses:
            return
        seed = derive_seed(self._share.seed, "losses")
        added = [
            LinkFault(0, None, "loss", {"probability": 1.0}, list(losses.cut), seed),
            LinkFault(0, None, "loss", {"probability": losses.probability}, None, seed),
        ]
        self._losses, self._plans, self._links = losses, [*self._share.faults.links, *added], {}

    def address(
        self, peer: int, round_: int, body: bytes, decoded: Estimate | Absent | None = None
    ) -> Transmit:
        """Address a frame to the life (the start of the peer's process) that will run this round.

        In lock-step, what is meant for a peer's next life must not die with its present one. So
        `since` is the round in which the peer comes back from its latest planned crash, or else 0.
        """
        since = 0
        for crash in self._crashes:
            if crash.agent == peer and crash.start <= round_ and crash.stop is not None:
                since = max(since, crash.stop)
        return Transmit((peer,), since, body, True, decoded)

    def post(self, publish: Publish, now: float, leaving: list[Output]) -> None:
        """Send a message through the faults, and add what leaves at once to `leaving`."""
        message, recipients = publish.message, publish.recipients
        if len(self.peers) > _MOST_PEERS:
            self.peers = set(sorted(self.peers)[::2])
        self.peers.update(recipients)
        if type(message) is Estimate and (payloads := publish.payloads) is not None:
            for peer, payload in payloads.items():
                for_peer = message._replace(z=payload)
                self._link_counters[peer].sent += bool(payload)
                leaving += self._cross(for_peer, encode(for_peer), peer, now, is_payload=True)
            return
        body = encode(message)
        if type(message) is Estimate:
            counters = self._link_counters
            for peer in recipients:
                counters[peer].sent += 1
            if self._plans:
                leaving += [t for peer in recipients for t in self._cross(message, body, peer, now)]
                return
        elif not self._lock_step:
            return
        if self._crashes:
            leaving += [self.address(peer, message.round, body, message) for peer in recipients]
        else:
            leaving.append(Transmit(recipients, 0, body, True, message))

    def release(self, now: float) -> list[Transmit]:
        """Remove and return the delayed frames that are due."""
        due = []
        while self._delayed and self._delayed[0][0] <= now:
            due.append(heapq.heappop(self._delayed)[2])
        self.next_departure = self._delayed[0][0] if self._delayed else math.inf
        return due

    def _cross(
        self, estimate: Estimate, body: bytes, peer: int, now: float, is_payload: bool = False
    ) -> list[Transmit]:
        """Put an estimate through one link's faults, and return the frames that leave at once."""
        if not self._plans:
            return [self._address_estimate(estimate, body, peer, None)]
        if peer not in self._links:
            self._links[peer] = FaultyLink(self._plans, peer)
        packet = Packet(estimate.z, len(body), [now], self._lock_step, is_payload)
        self._links[peer].apply(packet, estimate.round)

        if not packet.departures:
            self._link_counters[peer].lost += bool(estimate.z)
            if not self._lock_step:
                return []
            # An `Absent` goes in its place, so that the peer does not wait. It carries only the
            # round and the reason for stopping.
            absent = Absent(*estimate[:2], estimate.stop_round, estimate.stop_reason)
            return [self.address(peer, estimate.round, encode(absent), absent)]
        decoded = None if is_payload else estimate
        if packet.z is not estimate.z or packet.lag:
            body, decoded = encode(estimate._replace(z=packet.z, lag=packet.lag)), None
        transmit = self._address_estimate(estimate, body, peer, decoded)
        for departure in packet.departures:
            if departure > now:
                heapq.heappush(self._delayed, (departure, next(self._order), transmit))
                self.next_departure = self._delayed[0][0]
        return [transmit for departure in packet.departures if departure <= now]

    def _address_estimate(
        self, estimate: Estimate, body: bytes, peer: int, decoded: Estimate | None
    ) -> Transmit:
        transmit = self.address(peer, estimate.round, body, decoded)
        transmit.is_message = bool(estimate.z)
        return transmit
