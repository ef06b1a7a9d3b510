"""Where estimates wait for the step that uses them. Every kind of inbox is bounded.

`put` files a message, and `take` gives a step its messages. In both, `round_` is the round that the
receiving agent is in.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable
from itertools import chain
from typing import Literal, final

from nashmesh_agent.messaging.neighbours import Neighbours
from nashmesh_core.protocol.messages import Absent, Estimate
from nashmesh_core.protocol.shares import RunConfig

Arrival = Literal["kept", "awaited", "late", "duplicate", "refused"]
"""What became of a message. An awaited one is kept, and may complete the present round."""

_ROUNDS_REMEMBERED = 256  # for telling duplicates from late estimates


@final
class LockStepInbox:
    """Round k uses exactly the estimates of round k, and waits for them."""

    def __init__(self, neighbours: Neighbours, config: RunConfig) -> None:
        self._senders = neighbours.senders
        self._max_lead = config.max_lead
        self._rounds: defaultdict[int, dict[int, Estimate | Absent]] = defaultdict(dict)

    def __len__(self) -> int:
        return sum(map(len, self._rounds.values()))

    def put(self, message: Estimate | Absent, round_: int) -> Arrival:
        sent_in, sender = message.round, message.sender
        if sent_in > round_ + self._max_lead:
            return "refused"
        if sent_in < round_ or sender in (arrived := self._rounds[sent_in]):
            return "duplicate"
        arrived[sender] = message
        is_last = sent_in == round_ and len(arrived) >= len(self._senders.get(round_, ()))
        return "awaited" if is_last else "kept"

    def shortfall(self, round_: int) -> float:
        """Return the fewest further messages that could let the round go on."""
        return len(self._senders.get(round_, ())) - len(self._rounds.get(round_, ()))

    def awaited(self, round_: int) -> list[int]:
        arrived = self._rounds[round_]
        return [peer for peer in self._senders[round_] if peer not in arrived]

    def take(self, round_: int) -> list[Estimate | Absent] | None:
        """Remove and return the round's messages, or return None while any is awaited."""
        arrived, messages = self._rounds[round_], []
        for peer in self._senders[round_]:
            if peer not in arrived:
                return None
            messages.append(arrived[peer])
        del self._rounds[round_]
        return messages


class NewestInbox:
    """Keeps each sender's newest estimate, and never waits.

    An estimate is mixed in the first step after it arrives, even if its edge has gone by then. It
    is mixed again for as long as its sender stays an in-neighbour and it is not too stale. Once
    the edge has gone it is forgotten: bringing it back later would only drag the agent backwards.
    """

    def __init__(self, neighbours: Neighbours, config: RunConfig) -> None:
        self.newest_round = 0
        self.stale_streak = 0
        """How many estimates in a row have been too stale on arrival."""
        self._neighbours = neighbours
        self._config = config
        self._newest: dict[int, Estimate] = {}
        self._unused: set[int] = set()  # senders with an estimate that came since the last step
        self._current: set[int] = set()  # senders whose estimates were candidates for that step
        self._seen: defaultdict[int, deque[int]] = defaultdict(
            lambda: deque(maxlen=_ROUNDS_REMEMBERED)
        )
        self._latest: defaultdict[int, int] = defaultdict(lambda: -1)

    def __len__(self) -> int:
        return len(self._newest)

    def put(self, message: Estimate | Absent, round_: int) -> Arrival:
        sent_in, sender = message.round, message.sender
        if type(message) is Absent or sent_in > self._config.max_rounds:
            return "refused"
        seen, is_in_order = self._seen[sender], sent_in > self._latest[sender]
        if is_in_order:
            self._latest[sender] = sent_in
        elif sent_in in seen:
            return "duplicate"
        seen.append(sent_in)
        if not is_in_order and self._is_overtaken(message):
            return "late"
        if sent_in < round_ - self._config.max_staleness:
            self.stale_streak += 1
            return "late"
        self.stale_streak = 0
        self._keep(message)
        if sent_in > self.newest_round:
            self.newest_round = sent_in
        return "kept"

    def shortfall(self, round_: int) -> float:
        """Return infinity, since only the clock lets a round go on, and no count of messages."""
        return math.inf

    def take(self, round_: int) -> list[Estimate | Absent]:
        senders, oldest = self._neighbours.senders, round_ - self._config.max_staleness
        return [
            estimate
            for estimate in self._candidates(round_)
            if estimate.round >= oldest and estimate.sender in senders.get(estimate.round, ())
        ]

    def _is_overtaken(self, message: Estimate) -> bool:
        held = self._newest.get(message.sender)
        return held is not None and held.round > message.round

    def _keep(self, message: Estimate) -> None:
        self._newest[message.sender] = message
        self._unused.add(message.sender)

    def _candidates(self, round_: int) -> Iterable[Estimate]:
        chosen = self._unused | self._current.intersection(self._neighbours.senders[round_])
        self._current, self._unused = chosen, set()
        return map(self._newest.__getitem__, sorted(chosen))


@final
class QueueInbox(NewestInbox):
    """An inbox that hands over each message once, for a rule that may send differences.

    A message is heard in the first step after it arrives, even if a later one came before it.
    """

    def __init__(self, neighbours: Neighbours, config: RunConfig) -> None:
        super().__init__(neighbours, config)
        self._queues: defaultdict[int, deque[Estimate]] = defaultdict(
            lambda: deque(maxlen=config.max_staleness + config.connectivity_interval + 2)
        )

    def __len__(self) -> int:
        return sum(map(len, self._queues.values()))

    def _is_overtaken(self, message: Estimate) -> bool:
        return False

    def _keep(self, message: Estimate) -> None:
        self._queues[message.sender].append(message)

    def _candidates(self, round_: int) -> Iterable[Estimate]:
        # They are put in order of sender, and then of round.
        queued = sorted(chain(*self._queues.values()), key=lambda message: message[:2])
        self._queues.clear()
        return queued
