"""The processes engine: a local process for each agent, the topology and the coordinator.

The launcher gives each its share (the part of the scenario that it may know), and polls until the
agents have ended. It restarts a process whose crash the scenario planned, and fails the run if an
agent or the topology service dies otherwise. "By hand" means at a demonstration's controls.
"""

import contextlib
import json
import math
import os
import signal
import sys
import time
from collections.abc import Iterator
from itertools import cycle, repeat

from nashmesh.engines.processes.child import Child, stop_all, wait_for_all
from nashmesh.engines.processes.forks import ForkServer
from nashmesh.engines.watch import Handling, Watch
from nashmesh.errors import InputError
from nashmesh.limits import MAX_PROCESS_AGENTS, MAX_VIRTUAL_AGENTS
from nashmesh.plan.plan import Plan
from nashmesh.plan.wiring import share_files
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.outcome import Outcome
from nashmesh.runs.status import INTERRUPTED, Verdict
from nashmesh.wording import option
from nashmesh_core.service.deadlines import Deadline
from nashmesh_core.service.files import read_record, write_atomically
from nashmesh_core.service.system import allow_descriptors, shared_ephemeral_ports, usable_cores
from nashmesh_topology.graphs import GraphSequence
from nashmesh_topology.process import STATE_FILE, State

_OTHER_DESCRIPTORS = 64
_POLL_S = 0.04
_CROWD = 4  # agents for each core
_AGENT_GRACE_S = 5.0
_SERVICE_GRACE_S = 1.0
_STRAGGLER_GRACE_S = 5.0


def can_run() -> bool:
    return hasattr(os, "fork")


def descriptors_needed(agents: int) -> int:
    """Return how many open files one agent may need.

    Each peer takes a connection each way, and a publisher. The publisher is woken by an eventfd on
    Linux, and elsewhere by a pair of sockets.
    """
    return (3 if sys.platform == "linux" else 4) * agents + _OTHER_DESCRIPTORS


def admit(agents: int) -> None:
    virtual = option("engine", "virtual" if agents <= MAX_VIRTUAL_AGENTS else "matrix")
    if not can_run():
        raise InputError(f"The processes engine needs Linux, macOS or WSL. Use {virtual}.")
    if agents > MAX_PROCESS_AGENTS:
        raise InputError(
            f"{agents:,} agents are more than the {MAX_PROCESS_AGENTS} that the processes engine "
            f"takes. Use {virtual}."
        )
    needed = descriptors_needed(agents)
    if (allowed := allow_descriptors(needed)) < needed:
        raise InputError(
            f"{agents} agents need {needed} open files each, and the limit is {allowed}. "
            f"Raise `ulimit -Hn`, or use {virtual}."
        )


def check(plan: Plan) -> None:
    """Refuse a network that needs too many ports: one for each link, and three for each agent."""
    if (ports := shared_ephemeral_ports()) is not None:
        needed = GraphSequence(plan.topology.network).links_ever() + 3 * len(plan.agents)
        if needed > ports:
            raise InputError(
                f"This network needs {needed:,} local ports, and the system has {ports:,}. Use a "
                f"graph that does not vary, or {option('engine', 'virtual')}."
            )


def run(plan: Plan, folder: RunFolder, watch: Watch) -> Outcome:
    with contextlib.ExitStack() as cleanup:
        cut_short = _Launcher(plan, folder, cleanup).run(watch)
    return Outcome(watch.seconds, cut_short=cut_short)


def _cores(plan: Plan) -> Iterator[int | None]:
    """Return the core to pin each agent to, or None for each unless all the cores stay busy.

    The kernel would otherwise move them at most wake-ups. On a thin graph such as a ring few have
    work at any time, and they must be free to take a core that is idle.
    """
    cores, agents = usable_cores(), len(plan.agents)
    is_crowded = plan.config.mode == "sync" and agents >= _CROWD * len(cores)
    if is_crowded and len(GraphSequence(plan.topology.network).edges(0).senders) >= 2 * agents:
        return cycle(cores)
    return repeat(None)


class _Launcher:
    def __init__(self, plan: Plan, folder: RunFolder, cleanup: contextlib.ExitStack) -> None:
        self._plan = plan
        self._folder = folder
        self._agents: list[Child] = []
        self._server = server = ForkServer()
        cleanup.callback(server.close)
        self._topology = Child(server, "topology", "The topology service", folder.path)
        self._coordinator = Child(server, "coordinator", "The coordinator", folder.path)
        cleanup.callback(self._stop)
        for name, agent_folder, core in zip(
            plan.game.names, folder.agent_folders, _cores(plan), strict=False
        ):
            self._agents.append(Child(server, "agent", f"Agent {name!r}", agent_folder.path, core))
        self._running = set(range(len(self._agents)))
        self._killed_by_hand: set[int] = set()
        self._lives = [0] * len(self._agents)
        """The number of each agent's present life. Each start of its process is a new life."""
        self._topology_crashes = 0
        self._watch_topology = True
        self._deadline = Deadline(math.inf)

    def run(self, watch: Watch) -> Verdict | None:
        self._start()
        while self._running and not self._deadline.has_passed():
            if not watch.should_go_on(self._handle):
                return INTERRUPTED
            if dead := self._find_unplanned_death():
                return Verdict("failed", dead.obituary())
            time.sleep(_POLL_S)
        return None

    def _start(self) -> None:
        children = [self._topology, self._coordinator, *self._agents]
        texts = share_files(
            self._plan, [c.address for c in children], self._plan.scenario.run.encrypt
        )
        for child, text in zip(children, texts, strict=True):
            child.share_text = text
            child.spawn()
        self._write_pids()
        for child in children:  # only now, since a large share blocks until the child reads it
            child.send_share()

    def _handle(self, handling: Handling, index: int) -> None:
        child = self._agents[index]
        if index not in self._running:
            raise OSError("it has ended")
        child.is_paused_by_hand = handling == "pause"
        if handling == "kill":
            self._killed_by_hand.add(index)
            child.send_signal(signal.SIGKILL)
            wait_for_all(self._server, [child], _AGENT_GRACE_S)
        elif handling == "restart":
            self._killed_by_hand.discard(index)
            self._restart_agent(index)
        else:
            child.send_signal(signal.SIGSTOP if handling == "pause" else signal.SIGCONT)

    def _restart_agent(self, index: int) -> None:
        self._lives[index] = self._folder.agent_folders[index].lives()
        self._restart(self._agents[index])

    def _restart(self, child: Child) -> None:
        child.spawn()
        self._write_pids()
        child.send_share()

    def _write_pids(self) -> None:
        agents = {name: a.pid for name, a in zip(self._plan.game.names, self._agents, strict=True)}
        pids = {
            "agents": agents,
            "topology": self._topology.pid,
            "coordinator": self._coordinator.pid,
        }
        write_atomically(self._folder.path / "pids.json", json.dumps(pids))

    def _find_unplanned_death(self) -> Child | None:
        """Return a child that died unplanned, if any. The run does not need the coordinator."""
        self._server.poll()
        for index in sorted(self._running - self._killed_by_hand):
            if self._agents[index].status is not None and not self._on_agent_exit(index):
                return self._agents[index]
        if self._watch_topology and self._topology.status and not self._on_topology_death():
            return self._topology
        return None

    def _on_agent_exit(self, index: int) -> bool:
        """Restart or retire an agent that has exited, and return whether its exit was in order."""
        record = self._folder.agent_folders[index].read_exit(self._lives[index])
        if record is None or record.reason == "interrupted":
            return False
        if record.resume_round is not None:
            self._restart_agent(index)
            return True
        self._running.remove(index)
        if record.reason != "crashed":
            # The run is over. An agent that does not follow is frozen, and is not waited for.
            waited_s = 0.0 if record.reason == "timeout" else self._plan.config.timeout_s
            self._deadline = Deadline(waited_s + _STRAGGLER_GRACE_S)
        return True

    def _on_topology_death(self) -> bool:
        """Restart the topology service if that is planned, and return whether its death was."""
        state_path = self._folder.path / STATE_FILE
        crashes = read_record(State, state_path).crashes if state_path.exists() else 0
        if self._topology.status != -signal.SIGKILL or crashes == self._topology_crashes:
            return False
        self._topology_crashes = crashes
        self._watch_topology = self._plan.topology.crashes[crashes - 1].stop is not None
        if self._watch_topology:
            self._restart(self._topology)
        return True

    def _stop(self) -> None:
        stop_all(self._server, self._agents, _AGENT_GRACE_S)
        # The coordinator leaves by itself once it has logged every agent's goodbye.
        wait_for_all(self._server, [self._coordinator], _SERVICE_GRACE_S)
        stop_all(self._server, [self._topology, self._coordinator], _SERVICE_GRACE_S)
