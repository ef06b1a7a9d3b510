"""The topology service as a process. It answers each agent's requests for its own edges.

It also acts out its own planned crashes. In a live demonstration it polls a file for the
presenter's orders to cut links or lose messages, and passes them on to the agents.
"""

import asyncio
from dataclasses import dataclass
from typing import NoReturn

import zmq

from nashmesh_core.protocol.messages import EdgeRequest, Goodbye, Losses
from nashmesh_core.protocol.records import to_json
from nashmesh_core.protocol.shares import TopologyShare
from nashmesh_core.protocol.wire import BadFrameError, Decoder, encode
from nashmesh_core.service.files import read_record, write_atomically
from nashmesh_core.service.liveness import Liveness
from nashmesh_core.service.main import Service, log, run_service
from nashmesh_topology.announcer import Announcer
from nashmesh_topology.orders import ORDERS_FILE, ORDERS_FOLDER, Orders

STATE_FILE = "topology-state.json"

_ORDERS_POLL_S = 0.05


@dataclass
class State:
    """All that a restarted service needs. The graphs themselves follow from the seed."""

    started: bool = False
    crashes: int = 0


class TopologyProcess:
    def __init__(self, service: Service[TopologyShare]) -> None:
        share = service.share
        self._agents = share.network.size
        self._announcer = Announcer(share)
        self._decoder = Decoder({EdgeRequest, Goodbye}, self._agents)
        self._liveness = Liveness(self._agents, share.timeout_s)
        self._state_path = service.folder / STATE_FILE
        self._state = read_record(State, self._state_path) if self._state_path.exists() else State()
        crashes_ahead = share.crashes[self._state.crashes :]
        self._crash_round = crashes_ahead[0].start if crashes_ahead else None
        self._is_gone_for_good = any(c.stop is None for c in share.crashes[: self._state.crashes])
        self._crashing = False
        self._unanswered: dict[int, EdgeRequest] = {}
        self._routes: dict[int, bytes] = {}  # each agent's return address on the ROUTER socket
        self._orders_path = service.folder / ORDERS_FOLDER / ORDERS_FILE
        self._orders: Orders | None = None
        self._bad_frames = 0
        self._socket = service.sockets.listen(zmq.ROUTER, {zmq.LINGER: 1000})
        service.sockets.read_requests(self._socket, self._on_request)

    async def run(self) -> bool:
        if self._is_gone_for_good:  # a container is restarted whether or not that is planned
            return False
        log.info("announcing edges to %d agents", self._agents)
        if self._orders_path.parent.is_dir():
            self._take_orders()
        await self._liveness.wait()
        log.info("done; dropped %d bad frames", self._bad_frames)
        return self._crashing

    def _take_orders(self) -> None:
        if self._orders_path.exists():
            before, self._orders = self._orders, read_record(Orders, self._orders_path)
            if self._orders != before:
                log.info("links are now: %s", self._orders)
                for agent in self._routes:
                    self._tell_losses(agent)
        asyncio.get_running_loop().call_later(_ORDERS_POLL_S, self._take_orders)

    def _tell_losses(self, agent: int) -> None:
        if orders := self._orders:
            losses = Losses(tuple(orders.cut[agent]), orders.loss)
            self._socket.send_multipart([self._routes[agent], encode(losses)])

    def _on_request(self, route: bytes, frame: bytes, key_holder: int | None) -> None:
        try:
            message = self._decoder.decode(frame, key_holder)
        except BadFrameError:
            self._bad_frames += 1
            return
        assert isinstance(message, EdgeRequest | Goodbye)
        self._liveness.note(message)
        if isinstance(message, EdgeRequest):
            self._routes[message.sender] = route
            self._tell_losses(message.sender)  # it may have restarted since it was last told
            self._unanswered[message.sender] = message
            self._answer_if_started()

    def _answer_if_started(self) -> None:
        # Nobody is answered until all have asked, or early agents would spend their rounds alone.
        if not self._state.started:
            if len(self._unanswered) < self._agents:
                return
            self._state.started = True
            self._save_state()
            log.info("every agent is up")
        for request in self._unanswered.values():
            if self._crash_round is not None and request.round >= self._crash_round:
                self._crash()
            else:
                edges = self._announcer.answer(request, before=self._crash_round)
                self._socket.send_multipart([self._routes[request.sender], encode(edges)])
        self._unanswered.clear()

    def _crash(self) -> None:
        if not self._crashing:
            self._crashing = True
            self._state.crashes += 1
            self._save_state()
            self._liveness.end()

    def _save_state(self) -> None:
        write_atomically(self._state_path, to_json(self._state))


async def serve(service: Service[TopologyShare]) -> bool:
    return await TopologyProcess(service).run()


def main() -> NoReturn:
    run_service("topology", TopologyShare, serve)
