"""The agents' own nodes in one process, under simulated time.

Computing and sending take no time, so only planned delays and the agents' clocks move it. Events
at the same instant happen in the order in which they were caused.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from itertools import count

from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import Lives
from nashmesh_agent.effects import Ended, Output, Stepped, Told, Transmit
from nashmesh_agent.node import Life, Node, life_after
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_core.protocol.messages import EdgeRequest, Estimate, Message, Sample
from nashmesh_core.seeds import derive_seed, scramble, uniform
from nashmesh_topology.announcer import Announcer

_FRAMES_KEPT = 32


class Observer:
    """Is told what happens, and cannot change it."""

    def began(self, node: Node, life: Life) -> None: ...
    def received(self, node: Node, estimate: Estimate) -> None: ...
    def told(self, node: Node, told: Told) -> None: ...
    def stepped(self, node: Node, step: Stepped) -> None: ...
    def sampled(self, sample: Sample) -> None: ...
    def ended(self, node: Node, life: Life, record: ExitRecord) -> None: ...


class Simulation:
    def __init__(self, plan: Plan, observer: Observer) -> None:
        self.now = 0.0
        self.lives: Lives = [[] for _ in plan.agents]
        self._plan = plan
        self._observer = observer
        self._announcer = Announcer(plan.topology)
        # A topology service that restarts takes no time to, so only a final crash is felt.
        final_crashes = (crash.start for crash in plan.topology.crashes if crash.stop is None)
        self._topology_dies_at = min(final_crashes, default=None)
        self._events: list[tuple[float, int, int]] = []
        self._order = count()
        self._alive: dict[int, tuple[Node, Life]] = {}
        self._wake_at = [math.inf] * len(plan.agents)
        self._held: defaultdict[tuple[int, int], list[bytes]] = defaultdict(list)
        self._decode: Callable[[bytes, int | None], Message] | None = None

        period_s = 0.0 if plan.config.mode == "sync" else plan.config.period_ms / 1000
        phases = derive_seed(plan.scenario.seed, "phase")
        for agent in range(len(plan.agents)):
            self._begin(agent, Life(), period_s * uniform(scramble(phases, agent)))

    def run(self, should_go_on: Callable[[], bool] = lambda: True) -> bool:
        """False if it was interrupted."""
        while self._alive:
            if not should_go_on():
                self.interrupt()
                return False
            self.now, _, agent = heapq.heappop(self._events)
            self._advance(agent)
        return True

    def interrupt(self) -> None:
        for node, _ in list(self._alive.values()):
            self._perform(node, node.interrupt(self.now))

    def _begin(self, agent: int, life: Life, at: float) -> None:
        node = Node(self._plan.agents[agent], life, at)
        # Frames are alike for all, so one that goes to several is decoded once.
        node.decode = self._decode = self._decode or lru_cache(_FRAMES_KEPT)(node.decode)
        self._alive[agent] = node, life
        self._observer.began(node, life)
        self._wake_at[agent] = math.inf
        self._wake(agent, at)
        for body in self._held.pop((agent, node.since), []):
            self._deliver(agent, node.since, body)

    def _wake(self, agent: int, at: float) -> None:
        if at < self._wake_at[agent]:
            self._wake_at[agent] = at
            heapq.heappush(self._events, (at, next(self._order), agent))

    def _advance(self, agent: int) -> None:
        if agent not in self._alive or self.now != self._wake_at[agent]:
            return
        self._wake_at[agent] = math.inf
        node, _ = self._alive[agent]
        outputs = node.advance(self.now)
        self._wake(agent, node.wake_at)
        self._perform(node, outputs)

    def _perform(self, node: Node, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Transmit):
                for peer in output.peers:
                    self._deliver(peer, output.since, output.body)
            elif isinstance(output, Stepped):
                self._observer.stepped(node, output)
            elif isinstance(output, Told):
                self._observer.told(node, output)
            elif isinstance(output, Sample):
                self._observer.sampled(output)
            elif isinstance(output, EdgeRequest):
                if self._topology_dies_at is None or output.round < self._topology_dies_at:
                    node.agent.learn(self._announcer.answer(output, self._topology_dies_at))
                    self._wake(output.sender, self.now)
            else:
                self._end(node, output)

    def _deliver(self, peer: int, since: int, body: bytes) -> None:
        if peer not in self._alive:
            return
        node, _ = self._alive[peer]
        if since > node.since:
            self._held[peer, since].append(body)
        elif since == node.since:
            if estimate := node.receive(body, self.now):
                self._observer.received(node, estimate)
            self._wake(peer, node.wake_at)

    def _end(self, node: Node, ended: Ended) -> None:
        agent = node.share.index
        _, life = self._alive.pop(agent)
        record = node.exit_record(ended)
        self.lives[agent].append(record)
        self._observer.ended(node, life, record)
        if (next_life := life_after(node.share, life.number, record)) is not None:
            self._begin(agent, next_life, self.now)
