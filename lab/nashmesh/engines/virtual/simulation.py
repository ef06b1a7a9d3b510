"""Runs the agents in one process, from a queue of wake-ups in simulated time.

A `Node` is an agent with its wire format and faults, but no I/O: it returns outputs, which are
carried out here. A *life* lasts from one start of an agent to its end or its crash.

Computing and sending take no time, so only planned delays and the agents' clocks move it. Events
at the same instant happen in the order in which they were caused.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import Lives
from nashmesh_agent.effects import Ended, Output, Stepped, Told, Transmit
from nashmesh_agent.node import Life, Node, life_after
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_agent.records.journal import JournalWriter
from nashmesh_core.protocol.messages import EdgeRequest, Sample
from nashmesh_core.seeds import derive_seed, scramble, uniform
from nashmesh_topology.announcer import Announcer


class Observer:
    """A listener that is told what happens in a simulation, and cannot change it."""

    def began(self, node: Node, life: Life) -> JournalWriter | None:
        """Return a journal for the life that has begun, or None to keep none."""

    def stepped(self, node: Node, step: Stepped) -> None: ...
    def sampled(self, sample: Sample) -> None: ...
    def ended(self, node: Node, life: Life, record: ExitRecord) -> None: ...


@dataclass(slots=True)
class _Host:
    node: Node
    life: Life
    journal: JournalWriter | None
    wake_at: float = math.inf


class Simulation:
    def __init__(self, plan: Plan, observer: Observer) -> None:
        self.now = 0.0
        self.lives: Lives = [[] for _ in plan.agents]
        self._plan = plan
        self._observer = observer
        self._announcer = Announcer(plan.topology)
        # The topology service restarts in no simulated time, so only a final crash is felt.
        final_crashes = (crash.start for crash in plan.topology.crashes if crash.stop is None)
        self._topology_dies_at = min(final_crashes, default=None)
        self._events: list[tuple[float, int, _Host]] = []
        self._order = count()
        self._alive: dict[int, _Host] = {}
        self._held: defaultdict[tuple[int, int], list[Transmit]] = defaultdict(list)
        """Messages for a life that has not begun, by its agent and its first round (`since`)."""

        period_s = 0.0 if plan.config.mode == "sync" else plan.config.period_ms / 1000
        phases = derive_seed(plan.scenario.seed, "phase")
        for agent in range(len(plan.agents)):
            self._begin(agent, Life(), period_s * uniform(scramble(phases, agent)))

    def run(self, should_go_on: Callable[[], bool] = lambda: True) -> bool:
        """Run until every agent has ended. Return False if the run was interrupted."""
        while self._alive:
            if not should_go_on():
                self.interrupt()
                return False
            self.now, _, host = heapq.heappop(self._events)
            if host.wake_at == self.now:  # otherwise the event was superseded, or the life ended
                host.wake_at = math.inf
                outputs = host.node.advance(self.now)
                self._wake(host, host.node.wake_at)
                self._perform(host, outputs)
        return True

    def interrupt(self) -> None:
        for host in list(self._alive.values()):
            self._perform(host, host.node.interrupt(self.now))

    def _begin(self, agent: int, life: Life, at: float) -> None:
        node = Node(self._plan.agents[agent], life, at)
        self._alive[agent] = host = _Host(node, life, self._observer.began(node, life))
        self._wake(host, at)
        for transmit in self._held.pop((agent, node.since), []):
            self._deliver(transmit)

    def _wake(self, host: _Host, at: float) -> None:
        if at < host.wake_at:
            host.wake_at = at
            heapq.heappush(self._events, (at, next(self._order), host))

    def _perform(self, host: _Host, outputs: list[Output]) -> None:
        for output in outputs:
            if type(output) is Transmit:
                self._deliver(output)
            elif type(output) is Stepped:
                self._observer.stepped(host.node, output)
                if host.journal:
                    host.journal.stepped(output)
            elif isinstance(output, Sample):
                self._observer.sampled(output)
            elif isinstance(output, Told):
                if host.journal:
                    host.journal.told(output)
            elif isinstance(output, EdgeRequest):
                if self._topology_dies_at is None or output.round < self._topology_dies_at:
                    host.node.agent.learn(self._announcer.answer(output, self._topology_dies_at))
                    self._wake(host, self.now)
            else:
                self._end(host, output)

    def _deliver(self, transmit: Transmit) -> None:
        now, since, decoded, size = self.now, transmit.since, transmit.decoded, len(transmit.body)
        for peer in transmit.peers:
            if (host := self._alive.get(peer)) is None:
                continue
            node = host.node
            if since > node.since:
                self._held[peer, since].append(replace(transmit, peers=(peer,)))
            elif since == node.since:
                estimate = (
                    node.accept(decoded, size, now) if decoded else node.receive(transmit.body, now)
                )
                if estimate and host.journal:
                    host.journal.received(estimate)
                if node.wake_at < host.wake_at:
                    self._wake(host, node.wake_at)

    def _end(self, host: _Host, ended: Ended) -> None:
        node, agent = host.node, host.node.share.index
        del self._alive[agent]
        host.wake_at = -math.inf
        record = node.exit_record(ended)
        self.lives[agent].append(record)
        self._observer.ended(node, host.life, record)
        if (next_life := life_after(node.share, host.life.number, record)) is not None:
            self._begin(agent, next_life, self.now)
