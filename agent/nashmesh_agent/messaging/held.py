"""Holds back each estimate that a fault has delayed by a number of rounds, in lock-step."""

from collections import defaultdict

from nashmesh_core.protocol.messages import Estimate


class Held:
    def __init__(self, longest_lag: int) -> None:
        self._longest_lag = longest_lag
        self._by_round: defaultdict[int, list[Estimate]] = defaultdict(list)

    def exchange(self, estimates: list[Estimate], round_: int) -> list[Estimate]:
        """Hold the estimates of this round, and return those that are due in it.

        What fell due during a pause is dropped.
        """
        for estimate in estimates:
            self._by_round[round_ + min(estimate.lag, self._longest_lag)].append(estimate)
        for missed in [k for k in self._by_round if k < round_]:
            del self._by_round[missed]
        return self._by_round.pop(round_, [])
