"""Records what a presenter does by hand in `nashmesh demo`, as the faults of a scenario."""

from collections.abc import Hashable, Iterator

import tomli_w

from nashmesh.errors import InputError
from nashmesh.limits import MAX_FAULTS_BY_HAND, MAX_ROUNDS
from nashmesh.scenario.keys.faults import FaultTable, Pause, is_absence
from nashmesh.scenario.keys.model import FORMAT, Scenario


class Logbook:
    """Each fault is on one *subject*, such as a link or an agent, which has one at a time."""

    def __init__(self) -> None:
        self.ongoing: dict[Hashable, FaultTable] = {}
        self._ended: list[FaultTable] = []
        self._free_from: dict[Hashable, int] = {}  # the `stop` of each subject's last fault

    def require_room(self) -> None:
        if len(self._ended) + len(self.ongoing) >= MAX_FAULTS_BY_HAND:
            raise InputError(f"One demonstration takes at most {MAX_FAULTS_BY_HAND:,} faults.")

    def begin(self, subject: Hashable, fault: FaultTable, round_: int) -> None:
        self.end(subject, round_)
        start = max(round_, self._free_from.get(subject, 0))
        self.ongoing[subject] = fault.model_copy(update={"start": start})

    def end(self, subject: Hashable, round_: int) -> None:
        if fault := self.ongoing.pop(subject, None):
            self._free_from[subject] = stop = max(round_, fault.start + 1)
            self._ended.append(fault.model_copy(update={"stop": stop}))

    def faults(self) -> list[FaultTable]:
        return sorted([*self._ended, *self.ongoing.values()], key=lambda fault: fault.start)

    def to_toml(self) -> str:
        faults = [fault.model_dump(exclude_defaults=True) for fault in self.faults()]
        return tomli_w.dumps({"format": FORMAT, "faults": faults})

    def repeating(self, scenario: Scenario, rounds: int) -> Scenario:
        """Return the scenario with these faults as planned ones, to be run for so many rounds."""
        added = [part for fault in self.faults() for part in _parts(fault, scenario.faults)]
        run = scenario.run.model_copy(update={"max_rounds": rounds})
        return scenario.model_copy(update={"faults": [*scenario.faults, *added], "run": run})


def open_pause(agent: str) -> Pause:
    """Return a pause with no known end. It must have a `stop`, so it gets the last possible one."""
    return Pause(kind="pause", agent=agent, stop=MAX_ROUNDS)


def _parts(fault: FaultTable, planned: list[FaultTable]) -> Iterator[FaultTable]:
    """Yield the pieces of the fault that do not overlap a planned pause or crash of its agent.

    An agent cannot be away twice at once. A fault that takes no agent away is yielded whole.
    """
    start, stop = fault.start, fault.stop or MAX_ROUNDS
    for other in sorted(planned, key=lambda other: other.start):
        is_same_agent = (
            is_absence(fault) and is_absence(other) and other.agent in (fault.agent, None)
        )
        if is_same_agent and other.start < stop:
            if start < other.start:
                yield fault.model_copy(update={"start": start, "stop": other.start})
            start = max(start, other.stop or MAX_ROUNDS)
    if start < stop:
        yield fault.model_copy(update={"start": start})
