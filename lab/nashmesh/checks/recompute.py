"""The core of `nashmesh replay`: runs every agent's steps again, without a network.

Timing decides which messages a step uses, so a run cannot always be repeated from its seed. But
each agent keeps its *share* (the part of the scenario that it was given) and, for each *life* (one
start of its process), a *journal* of which messages each step used. The journal has none of their
numbers. Those come from recomputing the senders too, and its checksums show whether they match.

An estimate's *version* is the round after the step that made it, or at first the life's first
round. A message holds one version, or else a *payload* that the rule chose for that recipient. With
either goes a *note*: a few more numbers from the rule and its wrappers.
"""

import zlib
from collections import deque
from collections.abc import Iterator
from itertools import chain, repeat

from nashmesh.runs.folder import Lives, RunFolder
from nashmesh_agent.estimator import Estimator
from nashmesh_agent.faults.link import DISTORTING, FaultyLink
from nashmesh_agent.faults.packet import Packet
from nashmesh_agent.parts.part import Parcel
from nashmesh_agent.records.journal import JournalError
from nashmesh_core.protocol.payloads import SILENCE
from nashmesh_core.protocol.shares import AgentShare


class MismatchError(JournalError):
    """The journals are whole, and lead to other numbers."""


class Recomputation:
    """Replays all the agents from their journals.

    Each agent is a generator that yields the round it has reached, or waits for an estimate.
    """

    def __init__(self, folder: RunFolder, shares: list[AgentShare], lives: Lives) -> None:
        self.steps = 0
        self.final: list[list[list[float] | None]] = [[] for _ in shares]
        """For each agent, its estimate at the end of each life."""
        self._folder = folder
        self._shares = shares
        self._lives = lives
        self._versions: list[dict[int, tuple[bytes | dict[int, bytes], bytes]]] = [
            {} for _ in shares
        ]
        """For each agent, version → (z, note), or else round → (payload by recipient, note)."""
        self._has_payloads = False
        self._distortions = [
            [fault for fault in share.faults.links if fault.kind in DISTORTING] for share in shares
        ]
        self._waiting: dict[int, tuple[int, int]] = {}
        """For each agent that is held up, the sender and the version that it needs."""

    def run(self) -> None:
        """Always advance the agent that is furthest behind, so that few estimates need keeping."""
        agents = {agent: self._relive(agent) for agent in range(len(self._shares))}
        reached = dict.fromkeys(agents, 0)
        while agents:
            oldest_round = min(reached.values()) - self._shares[0].config.max_staleness
            ready = [agent for agent in agents if self._can_go_on(agent)]
            if not ready:
                raise self._explain_gap(set(agents))
            first = min(reached[agent] for agent in ready)
            for agent in (agent for agent in ready if reached[agent] == first):
                try:
                    reached[agent] = next(agents[agent])
                except StopIteration:
                    del agents[agent], reached[agent]
                self._forget(agent, oldest_round)

    def _relive(self, agent: int) -> Iterator[int]:
        for life, record in enumerate(self._lives[agent]):
            journal = self._folder.agent_folders[agent].read_journal(life)
            estimator = Estimator(self._shares[agent], rejoining=life > 0)
            self._has_payloads = estimator.sends_payloads
            self._keep_estimate(agent, journal.first_round, estimator)
            for chunk in journal:
                told = deque(chunk.told)
                # Each step's entry of the Perron vector and row of weights, if it was given any.
                perrons, rows = chain(chunk.perron, repeat(0.0)), chain(chunk.weights, repeat([]))
                # A step is [round, sender, round sent, version, sender, round sent, version, ...].
                for number, (round_, *used) in enumerate(chunk.steps):
                    self._tell(agent, estimator, told, number)
                    yield round_
                    parcels = []
                    for sender, sent_in, version in zip(*[iter(used)] * 3, strict=True):
                        key = sent_in if self._has_payloads else version
                        yield from self._await(agent, sender, key, round_)
                        parcels.append(self._as_received(sender, key, agent, sent_in))
                    estimator.step(round_, parcels, next(perrons), next(rows))
                    self._keep_estimate(agent, round_ + 1, estimator)
                    self.steps += 1
                self._tell(agent, estimator, told, len(chunk.steps))
                if chunk.steps and chunk.checksum != zlib.crc32(estimator.packed):
                    raise MismatchError(
                        f"{journal.path}: by round {chunk.steps[-1][0]:,} the recomputed estimate "
                        "differs from the one that the agent had"
                    )
            # A life without an exit record was killed, so its journal just stops.
            if journal.is_cut and record is not None:
                raise JournalError(f"{journal.path} is cut short: its last chunk is missing")
            self.final[agent].append(estimator.z.tolist() if estimator.has_estimate else None)

    def _keep_estimate(self, agent: int, version: int, estimator: Estimator) -> None:
        if not estimator.sends_payloads:
            self._versions[agent][version] = estimator.packed, estimator.packed_note

    def _tell(self, agent: int, estimator: Estimator, told: deque[list[int]], steps: int) -> None:
        """Replay the sends that came after this many of the chunk's steps.

        An entry of `told` is [steps before it, round, *the recipients that the rule was told of].
        """
        while told and told[0][0] <= steps:
            _, round_, *recipients = told.popleft()
            if (payloads := estimator.publish(round_, recipients)) is not None:
                self._versions[agent][round_] = payloads, estimator.packed_note

    def _await(self, agent: int, sender: int, version: int, round_: int) -> Iterator[int]:
        if not 0 <= sender < len(self._shares):
            raise JournalError(
                f"{self._folder.agent_folders[agent].path}: a journal names agent {sender}"
            )
        if version not in self._versions[sender]:
            self._waiting[agent] = sender, version
            yield round_
            del self._waiting[agent]

    def _can_go_on(self, agent: int) -> bool:
        if agent not in self._waiting:
            return True
        sender, version = self._waiting[agent]
        return version in self._versions[sender]

    def _as_received(self, sender: int, key: int, recipient: int, round_: int) -> Parcel:
        """Return the Parcel (a message as a step takes it), after any lie, noise or quantising."""
        sent, note = self._versions[sender][key]
        z = sent.get(recipient, SILENCE) if isinstance(sent, dict) else sent
        # Faults act on a Packet (a message on its way), of which only z is kept. After z come its
        # size and the times at which its copies leave. With no time, it would count as lost.
        packet = Packet(z, len(z), [0.0], lock_step=True, is_payload=self._has_payloads)
        FaultyLink(self._distortions[sender], recipient).apply(packet, round_)
        return Parcel(sender, round_, packet.z, note)

    def _forget(self, agent: int, oldest_round: int) -> None:
        # A version is sent until the next one replaces it, so the last of the old ones is kept.
        versions = self._versions[agent]
        superseded = [version for version in versions if version < oldest_round][:-1]
        for version in superseded:
            del versions[version]

    def _explain_gap(self, unfinished: set[int]) -> JournalError:
        ended = [wanted for wanted in self._waiting.values() if wanted[0] not in unfinished]
        sender, version = min(ended or self._waiting.values(), key=lambda wanted: wanted[1])
        return JournalError(
            f"{self._folder.agent_folders[sender].path}: the journal is cut short or missing. "
            f"It does not reach round {version:,}, whose estimate another agent used"
        )
