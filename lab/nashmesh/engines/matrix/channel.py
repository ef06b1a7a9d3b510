"""Works out which messages are lost or late, for many messages at once.

Each draw is a hash of the fault's seed, the receiver and the round, as it is in the agents, so the
same messages are hit as in the other engines.
"""

import numpy as np
from numpy.typing import NDArray

from nashmesh.plan.faults import link_faults
from nashmesh.plan.plan import Plan
from nashmesh_agent.faults.lag import Lag
from nashmesh_agent.faults.loss import Loss
from nashmesh_core.arrays import Array
from nashmesh_core.protocol.shares import LinkFault
from nashmesh_core.seeds import scramble, uniform
from nashmesh_topology.schedule import Indices

Mask = NDArray[np.bool_]


class ChannelModel:
    """Decides which messages are lost, and how late the others arrive.

    Rounds must be asked for in order, since bursty loss has a state. Of the other faults that this
    engine takes, none changes a number in lock-step.
    """

    def __init__(self, plan: Plan) -> None:
        self._faults = [
            (_Fault if _are_alike(parts) else _LossByLink)(parts, len(plan.agents))
            for parts in link_faults(plan.scenario, plan.game)
            if any(fault.kind in ("loss", "lag") for _, fault in parts)
        ]
        self.is_ideal = not self._faults

    def deliveries(
        self, rounds: Indices, senders: Indices, receivers: Indices
    ) -> tuple[Mask, Indices]:
        """Return whether each message arrives, and how many rounds late."""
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
    """One loss or lag of the scenario. `parts` pairs each sender with its copy of the fault."""

    def __init__(self, parts: list[tuple[int, LinkFault]], agents: int) -> None:
        self.plan, by_sender = parts[0][1], dict(parts)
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
        is_during = self._is_during(rounds)
        if self._is_everywhere:
            return is_during
        covered: Mask = is_during & self._lists[self._list_of[senders], receivers]
        return covered

    def loses(self, draws: NDArray[np.float64], rounds: Indices, links: Indices) -> Mask:
        chances = self._chances(links)
        is_lost = draws < chances[:, 0]
        if self.plan.parameters.get("burst") is not None:
            if self._states is None:
                self._states = np.zeros(len(self.seeds) ** 2, dtype=np.int8)
            # A block is one round. A link's state is 0 at first, 2 after a loss, and otherwise 1.
            for block in np.split(np.arange(len(draws)), np.flatnonzero(np.diff(rounds)) + 1):
                is_lost[block] = draws[block] < chances[block, self._states[links[block]]]
                self._states[links[block]] = 1 + is_lost[block]
        return is_lost

    def _is_during(self, rounds: Indices) -> Mask:
        return (self.plan.start <= rounds) & (rounds < (self.plan.stop or np.inf))

    def _chances(self, links: Indices) -> Array:
        return np.broadcast_to(Loss(**self.plan.parameters).chances, (len(links), 3))


class _LossByLink(_Fault):
    """A loss whose probability differs by link. Each of its parts covers one link."""

    def __init__(self, parts: list[tuple[int, LinkFault]], agents: int) -> None:
        super().__init__(parts, agents)
        table = {sender * agents + (part.recipients or [])[0]: part for sender, part in parts}
        self._links = np.array(sorted(table))
        self._by_link = np.array([Loss(**table[link].parameters).chances for link in sorted(table)])

    def covers(self, rounds: Indices, senders: Indices, receivers: Indices) -> Mask:
        is_listed = np.isin(senders * len(self.seeds) + receivers, self._links)
        return self._is_during(rounds) & is_listed

    def _chances(self, links: Indices) -> Array:
        return self._by_link[self._links.searchsorted(links)]


def _are_alike(parts: list[tuple[int, LinkFault]]) -> bool:
    return all(part.parameters is parts[0][1].parameters for _, part in parts)
