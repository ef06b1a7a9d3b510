"""An agent's own edges, for the rounds near its present one.

The topology service announces them some rounds ahead. Each table here is keyed by round, and leaves
out rounds long past. The lists of peers omit any agent known to be paused or crashed then.
"""

from nashmesh_core.protocol.messages import Edges
from nashmesh_core.protocol.shares import Outage

Peers = tuple[int, ...]

_PREFETCH_ROUNDS = 64


class Neighbours:
    def __init__(self, first_round: int, rounds_kept: int, outages: list[Outage]) -> None:
        self.senders: dict[int, Peers] = {}
        self.recipients: dict[int, Peers] = {}
        self.perron: dict[int, float] = {}
        """Its entry of the weight matrix's Perron vector, if the rule needs that."""
        self.weights: dict[int, dict[int, float]] = {}
        """The weight of each in-edge, by round and sender, if the service announces weights."""
        self.ask_at = 0
        """The round from which it is time to ask for more edges."""
        self.skips_no_round = False
        """Whether it needs the edges even of rounds that it sat out."""
        self._known_until = first_round
        self._rounds_kept = rounds_kept
        self._outages = outages

    def wanted(self, round_: int) -> int | None:
        """Return the round from which to ask for more edges, or None if it is too early."""
        if round_ < self.ask_at:
            return None
        return max(self._known_until, 0 if self.skips_no_round else round_ - self._rounds_kept)

    def learn(self, edges: Edges, round_: int) -> None:
        oldest = round_ - self._rounds_kept
        if edges.round > max(self._known_until, oldest):
            return  # this answers a request from before a restart, and would leave a gap
        for table, lists in ((self.senders, edges.senders), (self.recipients, edges.recipients)):
            for k in [k for k in table if k < oldest]:
                del table[k]
            for k, peers in enumerate(lists, edges.round):
                table[k] = self._without_absentees(peers, k) if self._outages else peers
        self.perron = {k: entry for k, entry in self.perron.items() if k >= oldest}
        self.perron.update(enumerate(edges.perron, edges.round))
        self.weights = {k: row for k, row in self.weights.items() if k >= oldest}
        for k, (senders, row) in enumerate(
            zip(edges.senders, edges.weights, strict=False), edges.round
        ):
            self.weights[k] = dict(zip(senders, row, strict=True))
        self._known_until = max(self._known_until, edges.round + len(edges.senders))
        self.ask_at = self._known_until - _PREFETCH_ROUNDS

    def _without_absentees(self, peers: Peers, round_: int) -> Peers:
        away = {outage.agent for outage in self._outages if outage.covers(round_)}
        return tuple(peer for peer in peers if peer not in away)
