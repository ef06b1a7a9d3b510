"""Records which messages the topology service announced to an agent, but have not arrived.

Under push-sum such a message is *owed*: it holds part of the sum, so the agents must not stop yet.
Each message carries its edge's running total, and so makes good all earlier ones along that edge.
"""

from collections.abc import Mapping, Sequence

from nashmesh_core.protocol.messages import Estimate

# Stands for "no round". It is later than any real one, and exact as the float that it is sent as.
NONE_OWED = 2**52


class MissingMessages:
    def __init__(
        self, senders: Mapping[int, Sequence[int]], first_round: int, distorted_until: int
    ) -> None:
        """`senders` has the announced in-neighbours, by round.

        A message from before round `distorted_until` may have been altered, and makes nothing good.
        """
        self._senders, self._distorted_until = senders, distorted_until
        self._next_round = first_round
        self._owed: dict[int, tuple[int, int]] = {}
        """For each sender, the first and the last round whose message may be missing."""
        self._ahead: dict[int, int] = {}
        """The last round heard from a sender, if it was not yet due."""

    def expect_through(self, round_: int) -> None:
        while self._next_round <= round_ and (k := self._next_round) in self._senders:
            for sender in self._senders[k]:
                if self._ahead.get(sender, -1) < k:
                    self._ahead.pop(sender, None)
                    self._owed[sender] = self._owed.get(sender, (k,))[0], k
            self._next_round += 1

    def settle(self, estimates: list[Estimate]) -> None:
        """Strike off what these messages make good: all the earlier ones along their edges."""
        for sender, round_, *_ in estimates:
            if round_ < self._distorted_until:
                continue
            if round_ >= self._next_round:
                self._ahead[sender] = round_
            first, last = self._owed.pop(sender, (round_, round_))
            if last > round_:
                self._owed[sender] = max(first, round_ + 1), last

    def oldest(self, generation: int, round_: int) -> int:
        """Return the round of the oldest message that may be missing, or NONE_OWED.

        Push-sum last started afresh in round `generation`, so earlier messages do not count.
        """
        unknown = self._next_round if self._next_round < round_ else NONE_OWED
        owed = (max(first, generation) for first, last in self._owed.values() if last >= generation)
        return min(min(owed, default=NONE_OWED), unknown)
