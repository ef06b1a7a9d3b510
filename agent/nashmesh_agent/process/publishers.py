"""The sockets that carry estimates to other agents.

Each recipient has a publisher socket of its own, connected to that recipient alone. So no byte can
reach anyone else, whatever they subscribe to.

A frame begins with a topic, which names the recipient and one of its lives (starts of its process)
by a round, `since`. That is 0, except in lock-step after a planned crash, where it is the round in
which the recipient comes back. Each life subscribes to its own topic, which the publisher sees.
"""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Iterable

import zmq

from nashmesh_core.protocol.shares import AgentShare
from nashmesh_core.protocol.wire import topic
from nashmesh_core.service.deadlines import Deadline
from nashmesh_core.service.main import Service
from nashmesh_core.service.reader import Reader
from nashmesh_core.service.sockets import Options, try_send

_LINGER_MS = 5000
_MIN_QUEUE_FRAMES = 1000
_LARGEST_OPTION = 2**31 - 1  # ZeroMQ takes the high-water mark as a C int


class Publisher:
    def __init__(
        self, service: Service[AgentShare], peer: int, on_change: Callable[[], None]
    ) -> None:
        config = service.share.config
        self._subscribed: set[bytes] = set()
        self._ever_subscribed: set[bytes] = set()
        self._peer = peer
        self._since, self._prefix = 0, topic(peer, 0)
        self._on_change = on_change
        self._lock_step = config.mode == "sync"
        # Lock-step needs every frame, but ZeroMQ drops those whose topic has no subscriber yet. So
        # they wait here, by topic. An agent is at most `max_lead` rounds ahead of its peer.
        capacity = _MIN_QUEUE_FRAMES + 2 * config.max_lead
        self._waiting: defaultdict[bytes, deque[bytes]] = defaultdict(
            lambda: deque(maxlen=capacity)
        )
        # A connection that breaks loses the frames under way. So in lock-step the latest are kept,
        # and sent again when the peer subscribes anew. There is room for about twice the rounds
        # that a notice to stop takes to reach everyone.
        self._recent: deque[tuple[bytes, bytes]] = deque(
            maxlen=2 * (config.notice_rounds + 1) if self._lock_step else 0
        )
        options: Options = {
            zmq.IMMEDIATE: 1,  # a broken connection then shows as the end of its subscription
            zmq.XPUB_NODROP: 1,
            zmq.XPUB_VERBOSE: 1,
            # ZeroMQ may take up to 90% fewer frames than its high-water mark.
            zmq.SNDHWM: min(10 * capacity, _LARGEST_OPTION) if self._lock_step else capacity,
            zmq.LINGER: _LINGER_MS,
        }
        self._socket = service.sockets.connect(
            zmq.XPUB, service.wiring.agents[peer], options, is_up=self.is_up
        )
        self.reader = service.sockets.read(self._socket, self._on_subscriptions)

    def is_up(self) -> bool:
        return bool(self._subscribed)

    def is_flushed(self) -> bool:
        """Return whether no frame waits, except for a peer that subscribed and has since left."""
        return self._ever_subscribed.issuperset(self._waiting)

    def send(self, since: int, body: bytes) -> bool:
        """Send or queue a frame for the life that began at `since`. Return False if dropped."""
        if since != self._since:
            self._since, self._prefix = since, topic(self._peer, since)
        prefix = self._prefix
        if prefix in self._subscribed:
            self._recent.append((prefix, body))
            return try_send(self._socket, prefix + body)
        if self._lock_step:
            self._waiting[prefix].append(body)
        return self._lock_step

    def _on_subscriptions(self, frames: list[bytes]) -> None:
        for frame in frames:
            if frame.startswith(b"\x01"):  # the byte 1 and a topic subscribes, and 0 unsubscribes
                self._on_subscription(frame[1:])
            else:
                self._subscribed.discard(frame[1:])
        self._on_change()

    def _on_subscription(self, prefix: bytes) -> None:
        self._subscribed.add(prefix)
        self._ever_subscribed.add(prefix)
        waiting = [(prefix, body) for body in self._waiting.pop(prefix, ())]
        for sent_to, body in [*self._recent, *waiting]:
            if sent_to == prefix:
                try_send(self._socket, prefix + body)
                self.reader.drain_soon()  # a send can hide a subscription: see `Publishers.poll`
        self._recent += waiting


class Publishers(dict[int, Publisher]):
    """The publisher of each peer that the agent has had an edge to."""

    def __init__(self, service: Service[AgentShare]) -> None:
        self._service = service
        self._changed = asyncio.Event()

    def open(self, peers: Iterable[int]) -> None:
        for peer in peers:
            if peer not in self:
                self[peer] = Publisher(self._service, peer, self._changed.set)

    def poll(self) -> None:
        """Read any changes of subscription that the event loop has missed.

        A ZeroMQ socket signals only once that it has something to read, and a send on the socket
        can clear that signal before the loop sees it.
        """
        Reader.drain_all([link.reader for link in self.values()])

    async def wait_until_up(self, timeout_s: float) -> None:
        await self._wait_for_all(Publisher.is_up, timeout_s)

    async def flush(self, timeout_s: float) -> None:
        await self._wait_for_all(Publisher.is_flushed, timeout_s)

    async def _wait_for_all(self, holds: Callable[[Publisher], bool], timeout_s: float) -> None:
        self.poll()
        deadline = Deadline(timeout_s)
        while not all(map(holds, self.values())) and not deadline.has_passed():
            self._changed.clear()
            await deadline.wait_for(self._changed)
