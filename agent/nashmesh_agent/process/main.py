"""The agent as a process: a node, its sockets, its folder and a clock.

The `Node` holds the logic. Frames from peers, edges from the topology service and a timer all lead
to `_advance`, which runs the node, and `_perform` carries out what the node asks for. A life is one
start of this process, and the wiring holds the addresses of the other processes.
"""

import asyncio
import math
import time
from collections import deque
from itertools import chain
from typing import NoReturn

import zmq

from nashmesh_agent.effects import Ended, Output, Stepped, Told, Transmit
from nashmesh_agent.node import Life, Node
from nashmesh_agent.process.folder import AgentFolder
from nashmesh_agent.process.publishers import Publishers
from nashmesh_agent.process.validation import validate_share
from nashmesh_core.protocol.messages import EdgeRequest, Edges, Goodbye, Losses, Sample
from nashmesh_core.protocol.records import RecordError
from nashmesh_core.protocol.shares import AgentShare
from nashmesh_core.protocol.wire import TOPIC_BYTES, BadFrameError, Decoder, encode, topic
from nashmesh_core.service.deadlines import Deadline, Gaps
from nashmesh_core.service.main import Service, log, run_service
from nashmesh_core.service.sockets import KeyedFrame, Options, try_send

_CONNECT_S = 2.0  # the longest wait for links to come up, without lock-step
_FLUSH_S = 10.0  # the longest wait at the end for queued frames to leave
_SERVICE_LINGER_MS = 1000
_TICK_S = 0.001
_TURNS_IN_A_ROW = 8  # an agent that never has to wait must still let timers and signals in
_SAMPLES_HELD = 2000
_SAMPLE_BATCH_S = 0.07  # short enough for a live page to move smoothly
_MOST_UNREAD = 16  # frames are decoded once this many wait, even if they complete no round


class AgentProcess:
    def __init__(self, service: Service[AgentShare], agent_folder: AgentFolder, life: Life) -> None:
        share, wiring, sockets = service.share, service.wiring, service.sockets
        self._loop = asyncio.get_running_loop()
        # The monotonic clock plus this is steady, and comparable between hosts like the wall clock.
        self._clock_offset = time.time() - time.monotonic()
        self._agent_folder, self._life = agent_folder, life
        self._gaps = Gaps(share.config.timeout_s)
        self._node = Node(share, life, time.monotonic() + self._clock_offset)
        self._publishers = Publishers(service)
        self._topology_decoder = Decoder({Edges, Losses}, share.roster.agents)
        self._announced = asyncio.Event()
        self._ended: asyncio.Future[Ended] = self._loop.create_future()
        self._samples: deque[Sample] = deque(maxlen=_SAMPLES_HELD)
        self._samples_due_at = -math.inf
        self._unread: list[tuple[float, list[KeyedFrame]]] = []
        self._frames_short = 0.0  # how many more frames must come before the unread are decoded
        self._running = False
        self._timer_at = -math.inf
        self._timer: asyncio.Handle = self._loop.call_soon(self._on_timer)

        own_topic = topic(share.index, self._node.since)
        inbound = sockets.listen(zmq.SUB, {zmq.SUBSCRIBE: own_topic})
        sockets.read_agents(inbound, self._on_peer_frames)
        options: Options = {zmq.LINGER: _SERVICE_LINGER_MS}
        self._coordinator = sockets.connect(zmq.PUSH, wiring.coordinator, options)
        self._topology = sockets.connect(zmq.DEALER, wiring.topology, options | {zmq.SNDHWM: 4})
        self._topology_reader = sockets.read(self._topology, self._on_announcements)
        # The journal is begun last, so that a port that is taken does not count as a life.
        self._journal = agent_folder.begin(
            service.given, life, write_ahead=share.config.mode == "async"
        )

    async def run(self) -> bool:
        """Run this life to its end, and return whether that is a planned crash."""
        agent = self._node.agent
        log.info("life %d begins at round %d", self._life.number, agent.round)
        housekeeping = asyncio.create_task(self._keep_house())
        try:
            if not agent.lock_step:
                await self._connect()
            self._running = True
            self._advance()
            ended = await asyncio.shield(self._ended)
            await self._publishers.flush(_FLUSH_S)
        except asyncio.CancelledError:
            if not self._ended.done():
                self._perform(self._node.interrupt(self._now()))
            ended = self._ended.result()
        housekeeping.cancel()
        self._read_frames()
        self._send_samples()

        record = self._node.exit_record(ended)
        self._journal.close()
        self._agent_folder.write_exit(self._life.number, record)
        log.info("%s at round %d; dropped %d bad frames", *ended[:2], record.bad_frames)
        if ended.resume_round is None:
            goodbye = encode(Goodbye(agent.index, ended.round, ended.reason))
            try_send(self._coordinator, goodbye)
            try_send(self._topology, goodbye)
        return ended.reason == "crashed"

    async def _connect(self) -> None:
        """Wait for the edges and the links. Without lock-step, what is sent earlier is lost."""
        agent = self._node.agent
        if agent.wanted_round is not None:
            now = self._now()
            await Deadline(agent.give_up_at - now).wait_for(self._announced)
        await self._publishers.wait_until_up(_CONNECT_S)

    async def _keep_house(self) -> None:
        while True:
            # Asking again is all that it takes to outlive a restart of the topology service.
            agent = self._node.agent
            if agent.wanted_round is not None:
                self._ask(EdgeRequest(agent.index, agent.wanted_round))
            if self._unread:  # frames that complete no round, such as a goodbye, must be read too
                self._loop.call_soon(self._advance)
            self._publishers.poll()
            self._journal.flush()
            self._send_samples()
            self._now()  # a gap between two looks at the clock would pass for a suspension
            await asyncio.sleep(self._gaps.tick_s)

    def _now(self) -> float:
        """Return the time, and put off the deadline by any time spent suspended.

        The clock itself is not moved, since peers compare it with theirs.
        """
        now = time.monotonic()
        self._node.agent.give_up_at += self._gaps.missed_s(now)
        return now + self._clock_offset

    def _on_peer_frames(self, frames: list[KeyedFrame]) -> None:
        """Queue frames until they could complete a round, as decoding them together costs less."""
        self._unread.append((self._now(), frames))
        self._frames_short -= len(frames)
        if self._frames_short <= 0:
            self._advance()

    def _read_frames(self) -> None:
        for arrived_at, frames in self._unread:
            for frame, key_holder in frames:
                if estimate := self._node.receive(frame[TOPIC_BYTES:], arrived_at, key_holder):
                    self._journal.received(estimate)
        self._unread.clear()

    def _on_announcements(self, frames: list[bytes]) -> None:
        for frame in frames:
            try:
                message = self._topology_decoder.decode(frame)
            except BadFrameError:
                self._node.bad_frames += 1
                continue
            if isinstance(message, Losses):
                self._node.outbox.lose(message)
                continue
            assert isinstance(message, Edges)
            self._publishers.open(set(chain.from_iterable(message.recipients)))
            self._node.agent.learn(message)
            self._announced.set()
        self._advance()

    def _on_timer(self) -> None:
        self._timer_at = math.inf
        self._advance()

    def _advance(self) -> None:
        self._read_frames()
        node, now = self._node, self._now()
        for _ in range(_TURNS_IN_A_ROW):
            if not self._running:
                return
            self._perform(node.advance(now))
            now = self._now()
            if node.wake_at > now:
                break
        self._frames_short = min(node.agent.inbox.shortfall(node.agent.round), _MOST_UNREAD)
        # A timer that is early costs one empty turn; setting one every round would cost more.
        wake_at = node.wake_at
        if wake_at < self._timer_at:
            self._timer_at = wake_at
            self._timer.cancel()
            delay_s = wake_at - now
            # Timers count whole milliseconds, and one that rounded to zero would spin.
            self._timer = self._loop.call_later(
                max(delay_s, _TICK_S) if delay_s > 0 else 0, self._on_timer
            )

    def _perform(self, outputs: list[Output]) -> None:
        for output in outputs:
            if type(output) is Transmit:
                for peer in output.peers:
                    if not self._publishers[peer].send(output.since, output.body):
                        self._node.link_counters[peer].lost += output.is_message
            elif type(output) is Stepped:
                self._journal.stepped(output)
            elif isinstance(output, Told):
                self._journal.told(output)
            elif isinstance(output, Sample):
                self._samples.append(output)
                if output.taken_at >= self._samples_due_at:
                    self._samples_due_at = output.taken_at + _SAMPLE_BATCH_S
                    self._send_samples()
            elif isinstance(output, EdgeRequest):
                self._ask(output)
            else:
                self._running = False
                self._ended.set_result(output)

    def _send_samples(self) -> None:
        """Send the samples in a batch, which wakes the coordinator less often.

        Those that it cannot take yet wait. If too many do, the trace has a gap.
        """
        while self._samples and try_send(self._coordinator, encode(self._samples[0])):
            self._samples.popleft()

    def _ask(self, request: EdgeRequest) -> None:
        try_send(self._topology, encode(request))
        self._topology_reader.drain_soon()


async def serve(service: Service[AgentShare]) -> bool:
    agent_folder = AgentFolder(service.folder)
    life = agent_folder.next_life(service.share)
    if life is not None:
        return await AgentProcess(service, agent_folder, life).run()
    last = agent_folder.latest_exit()
    if last is None or last.reason != "crashed":
        raise RecordError(
            f"{agent_folder.path} holds a run that has ended. Give --out a new folder."
        )
    log.info("staying away, as planned")  # a container is restarted whether or not that is planned
    return False


def main() -> NoReturn:
    run_service("agent", AgentShare, serve, validate_share)
