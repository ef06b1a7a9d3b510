"""Carries out what the presenter of `nashmesh demo` asks for, such as to cut a link.

Requests come from the page's server, and wait in a queue for the engine's own thread. Links are
changed by *orders*: a file that tells the topology service which links are cut, and the rate of
loss. Processes are handled by the engine that started them. Nothing here can reach an agent's
sockets, and no order holds a number of the game.

The logbook keeps each fault under its *subject*: an agent's index, the frozenset of the names at a
link's ends, "split" or "loss".
"""

import shutil
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from nashmesh.demo.logbook import Logbook, open_pause
from nashmesh.demo.requests import Lose, OnAgent, OnLink, Request, Split, read_request
from nashmesh.engines.watch import Handle
from nashmesh.errors import BadKeyError, InputError
from nashmesh.plan.faults import link_faults
from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.history import latest_progress
from nashmesh.runs.journal_tail import last_round
from nashmesh.scenario.keys.faults import Crash, FaultTable, Loss, Partition, is_absence
from nashmesh_core.protocol.records import to_json
from nashmesh_core.service.files import write_atomically
from nashmesh_topology.graphs import GraphSequence
from nashmesh_topology.orders import ORDERS_FILE, Orders

_ANSWER_S = 20.0
_NEEDS = {
    "kill": ("running", "paused"),
    "restart": ("killed",),
    "pause": ("running",),
    "resume": ("paused",),
}
"""The conditions in which an agent can have each thing done to it."""


class Controls:
    def __init__(self, plan: Plan, folder: RunFolder) -> None:
        self._plan, self._folder = plan, folder
        self._graphs, self._logbook = GraphSequence(plan.topology.network), Logbook()
        self._requests: SimpleQueue[tuple[Request, Future[None]]] = SimpleQueue()
        self._round, self._goes_on = 0, True
        folder.orders_path.mkdir()
        folder.orders_path.chmod(0o755)  # a container reads it as another user
        self._publish()

    def state(self) -> dict[str, Any]:
        """Return the faults that are in force, for the page to draw."""
        return self._state

    def request(self, body: bytes) -> None:
        """Queue a request, and wait until it has been carried out. Any thread may call this."""
        request, done = read_request(body), Future[None]()
        if not self._goes_on:
            raise InputError("The demonstration has ended.")
        self._requests.put((request, done))
        try:
            done.result(_ANSWER_S)
        except TimeoutError:
            done.cancel()
            raise InputError("The run did not answer. It may be starting or ending.") from None

    def serve(self, handle: Handle) -> bool:
        """Carry out queued requests, and return whether to go on. The engine calls this often."""
        with suppress(Empty):
            while self._goes_on:
                request, done = self._requests.get_nowait()
                if done.set_running_or_notify_cancel():
                    done.set_exception(self._try(request, handle))
        return self._goes_on

    def finish(self, rounds: int) -> None:
        """Take no more requests, and write a scenario that repeats the faults made by hand."""
        self._goes_on = False
        shutil.rmtree(self._folder.orders_path, ignore_errors=True)
        scenario = self._logbook.repeating(self._plan.scenario, rounds)
        write_atomically(self._folder.repeat_path, scenario.to_toml())

    def _try(self, request: Request, handle: Handle) -> InputError | None:
        """Return the reason why it could not be done, if it could not."""
        try:
            self._carry_out(request, handle)
        except BadKeyError as error:
            return InputError(str(error))
        except InputError as error:
            return error
        finally:
            self._publish()
        return None

    def _carry_out(self, request: Request, handle: Handle) -> None:
        if request.do == "end":
            self._goes_on = False
            return
        if not (progress := latest_progress(self._folder.trace_path, len(self._plan.agents))):
            raise InputError("The agents have not started yet.")
        # On a busy machine the trace lags far behind the agents, and their journals do not.
        journals = map(last_round, self._folder.agent_folders)
        self._round = max(self._round, progress.round, *journals)
        if isinstance(request, OnAgent):
            self._handle_agent(request, handle)
        elif isinstance(request, OnLink):
            cut = self._cut(*request.link)
            self._set(frozenset(request.link), cut if request.do == "cut" else None)
        elif isinstance(request, Split):
            self._set("split", self._split(request.group))
        elif isinstance(request, Lose):
            loss = Loss(kind="loss", probability=request.probability)
            self._set("loss", loss if request.probability else None)
        elif request.do == "rejoin":
            self._set("split", None)
        else:
            self._mend(handle)

    def _set(self, subject: object, fault: FaultTable | None) -> None:
        """Begin a fault on the subject in the current round, or with None, end the one it has."""
        if fault is None:
            self._logbook.end(subject, self._round)
        else:
            self._logbook.require_room()
            self._logbook.begin(subject, fault, self._round)

    def _cut(self, first: str, second: str) -> Loss:
        ends = [self._plan.game.index(name, "link") for name in (first, second)]
        ways = {(ends[0], ends[1]): [first, second], (ends[1], ends[0]): [second, first]}
        links = [link for way, link in ways.items() if self._graphs.may_link(way)]
        if first == second or not links:
            raise InputError(f"There is no link between {first!r} and {second!r}.")
        return Loss(kind="loss", probability=1.0, links=links)

    def _split(self, group: list[str]) -> Partition:
        members = {self._plan.game.index(name, "group"): name for name in group}
        if len(members) == len(self._plan.agents):
            raise InputError("The group has every agent, so nothing would be cut.")
        return Partition(kind="partition", groups=[list(members.values())])

    def _handle_agent(self, request: OnAgent, handle: Handle) -> None:
        name, index = request.agent, self._plan.game.index(request.agent, "agent")
        if (condition := self._conditions().get(name, "running")) not in _NEEDS[request.do]:
            raise InputError(f"Cannot {request.do} {name!r}: it is {condition}.")
        faults: dict[str, FaultTable] = {
            "kill": Crash(kind="crash", agent=name),
            "pause": open_pause(name),
        }
        if fault := faults.get(request.do):
            self._logbook.require_room()
        try:
            handle(request.do, index)
        except OSError as error:
            raise InputError(f"Cannot {request.do} {name!r}: {error}.") from None
        self._set(index, fault)

    def _mend(self, handle: Handle) -> None:
        """End every fault: restore the links, and then restart or resume the agents."""
        conditions = self._conditions()
        for subject, fault in list(self._logbook.ongoing.items()):
            if not is_absence(fault):
                self._set(subject, None)
        self._publish()  # at once, since starting a container takes a while
        for name, condition in conditions.items():
            revival = OnAgent(do="restart" if condition == "killed" else "resume", agent=name)
            self._handle_agent(revival, handle)

    def _conditions(self) -> dict[str, str]:
        """Return "killed" or "paused" for each agent that is not running, by its name."""
        return {
            fault.agent: "killed" if fault.kind == "crash" else "paused"
            for fault in self._logbook.ongoing.values()
            if is_absence(fault) and fault.agent
        }

    def _publish(self) -> None:
        """Tells the topology service, the run folder and the page how things stand."""
        ongoing = self._logbook.ongoing
        rate = ongoing.get("loss")
        loss = rate.probability if isinstance(rate, Loss) else 0.0
        assert isinstance(loss, float)
        self._state = {
            "agents": self._conditions(),
            "cuts": [sorted(subject) for subject in ongoing if isinstance(subject, frozenset)],
            "isSplit": "split" in ongoing,
            "loss": loss,
        }
        draft = self._folder.orders_path / f"next-{ORDERS_FILE}"
        draft.write_text(to_json(Orders(self._cut_off(), loss)), encoding="utf-8")
        draft.chmod(0o644)
        draft.replace(draft.with_name(ORDERS_FILE))
        write_atomically(self._folder.by_hand_path, self._logbook.to_toml())

    def _cut_off(self) -> list[list[int]]:
        """Return, for each sender, those of its possible recipients that it is cut off from.

        Agents that it never sends to are left out, so that the orders tell it nothing of them.
        """
        faults = [fault for subject, fault in self._logbook.ongoing.items() if subject != "loss"]
        scenario = self._plan.scenario.model_copy(update={"faults": faults})
        cut_off: list[set[int]] = [set() for _ in self._plan.agents]
        for parts in link_faults(scenario, self._plan.game):
            for sender, fault in parts:
                recipients = fault.recipients or []
                cut_off[sender] |= {to for to in recipients if self._graphs.may_link((sender, to))}
        return [*map(sorted, cut_off)]
