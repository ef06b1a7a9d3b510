"""What loss and lag do to many messages at once, by the agents' own draws."""

import numpy as np
from numpy.typing import NDArray

from nashmesh.plan.faults import link_faults
from nashmesh.plan.plan import Plan
from nashmesh_agent.faults.lag import Lag
from nashmesh_agent.faults.loss import Loss
from nashmesh_core.protocol.shares import LinkFault
from nashmesh_core.seeds import scramble, uniform
from nashmesh_topology.graphs import Indices

Mask = NDArray[np.bool_]


class Fates:
    """Rounds must be asked for in order, since bursty loss has a state. Of the other faults that
    this engine takes, none changes a number in lock-step."""

    def __init__(self, plan: Plan) -> None:
        self._faults = [
            _Fault(by_sender, len(plan.agents))
            for by_sender in link_faults(plan.scenario, plan.game)
            if any(fault.kind in ("loss", "lag") for fault in by_sender.values())
        ]
        self.are_certain = not self._faults

    def of(self, rounds: Indices, senders: Indices, receivers: Indices) -> tuple[Mask, Indices]:
        """Whether each arrives, and how many rounds late."""
        arrives, lags = np.ones(len(senders), dtype=bool), np.zeros(len(senders), dtype=np.intp)
        for fault in self._faults:
            is_hit = arrives & fault.covers(rounds, senders, receivers)
            hit = slice(None) if is_hit.all() else np.flatnonzero(is_hit)
            k, sender, receiver = rounds[hit], senders[hit], receivers[hit]
            keys = scramble(fault.seeds[sender], receiver.astype(np.uint64))
            bits = scramble(keys, k.astype(np.uint64))
            if fault.plan.kind == "lag":
                lags[hit] += Lag(**fault.plan.parameters).rounds(bits).astype(np.intp)
            else:
                arrives[hit] = ~fault.loses(uniform(bits), k, sender * len(fault.seeds) + receiver)
        return arrives, lags


class _Fault:
    def __init__(self, by_sender: dict[int, LinkFault], agents: int) -> None:
        self.plan = next(iter(by_sender.values()))
        self.seeds = np.zeros(agents, dtype=np.uint64)
        # Senders share their lists of recipients, so there are few. The first reaches nobody.
        self._list_of, lists, places = np.zeros(agents, dtype=np.intp), [np.zeros(agents, bool)], {}
        for sender, fault in by_sender.items():
            if id(fault.recipients) not in places:
                places[id(fault.recipients)] = len(lists)
                lists.append(np.full(agents, fault.recipients is None))
                lists[-1][fault.recipients or []] = True
            self.seeds[sender], self._list_of[sender] = fault.seed, places[id(fault.recipients)]
        self._lists = np.array(lists)
        self._is_everywhere = self._list_of.all() and self._lists[1:].all()
        self._states: NDArray[np.int8] | None = None

    def covers(self, rounds: Indices, senders: Indices, receivers: Indices) -> Mask:
        is_during = (self.plan.start <= rounds) & (rounds < (self.plan.stop or np.inf))
        if self._is_everywhere:
            return is_during
        covered: Mask = is_during & self._lists[self._list_of[senders], receivers]
        return covered

    def loses(self, draws: NDArray[np.float64], rounds: Indices, links: Indices) -> Mask:
        loss = Loss(**self.plan.parameters)
        is_lost = draws < loss.probability
        if loss.burst is not None:
            if self._states is None:
                self._states = np.zeros(len(self.seeds) ** 2, dtype=np.int8)
            chances = np.array(loss.chances)
            for own in np.split(np.arange(len(draws)), np.flatnonzero(np.diff(rounds)) + 1):
                is_lost[own] = draws[own] < chances[self._states[links[own]]]
                self._states[links[own]] = 1 + is_lost[own]
        return is_lost
