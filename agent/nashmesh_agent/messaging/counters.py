"""What one agent counts about its links with one peer."""

from dataclasses import dataclass

ANYONE = -1
"""Stands for the peer when the counts of all peers are pooled."""


@dataclass(slots=True)
class LinkCounters:
    peer: int
    # To the peer.
    sent: int = 0
    lost: int = 0
    # From the peer. A duplicate counts under `duplicated` alone.
    received: int = 0
    bytes: int = 0
    late: int = 0  # overtaken by a newer estimate, or too stale to use
    duplicated: int = 0
    delay_total_s: float = 0.0
    delay_max_s: float = 0.0
    mixed: int = 0  # how often a step used one of the peer's estimates
    staleness_total: int = 0  # the ages of those estimates, in rounds
    staleness_max: int = 0
    payload_bytes: int = 0  # the part of `bytes` that is the method's own numbers
    survey_bytes: int = 0  # the part that serves to decide when to stop
    notices: int = 0
    """Frames that say only that there is no message: it was lost, or the rule is silent."""
    notice_bytes: int = 0

    def count_notice(self, size_bytes: int) -> None:
        self.notices += 1
        self.notice_bytes += size_bytes

    def count_delay(self, seconds: float) -> None:
        self.delay_total_s += seconds
        if seconds > self.delay_max_s:
            self.delay_max_s = seconds

    def count_staleness(self, rounds: int) -> None:
        self.staleness_total += rounds
        if rounds > self.staleness_max:
            self.staleness_max = rounds


class CountersByPeer(dict[int, LinkCounters]):
    """The counters of each peer that there has been any traffic with."""

    def __init__(self, is_pooled: bool = False) -> None:
        self._is_pooled = is_pooled

    def __missing__(self, peer: int) -> LinkCounters:
        if self._is_pooled and peer != ANYONE:
            return self[ANYONE]
        counters = self[peer] = LinkCounters(peer)
        return counters
