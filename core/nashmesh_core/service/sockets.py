"""The ZeroMQ sockets of one service (one process of a run).

Its `Wiring` gives the addresses, and may give keys. With keys, every socket uses CURVE, ZeroMQ's
encryption, and a listening socket admits only the agents (the players' processes).
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Self

import zmq
import zmq.backend

from nashmesh_core.protocol.addresses import as_ip, is_loopback, split_address
from nashmesh_core.protocol.shares import Endpoint, Wiring
from nashmesh_core.service.reader import Reader, Received
from nashmesh_core.service.resolver import follow_name

Socket = zmq.Socket[bytes]
Options = dict[int, int | bytes]
KeyedFrame = tuple[bytes, int | None]
"""A frame, and the agent whose key sent it, if links have keys."""

# ZeroMQ cuts off a peer that announces a larger frame, before allocating anything for it.
HARD_FRAME_LIMIT_BYTES = 2**24
BACKLOG = 1024  # every agent may connect at once, and ZeroMQ's default is 100
# Without these, a connection across a cut network stays dead for a quarter of an hour.
_HEARTBEATS: Options = {
    zmq.HEARTBEAT_IVL: 2000,
    zmq.HEARTBEAT_TIMEOUT: 6000,
    zmq.CONNECT_TIMEOUT: 2000,
}
_NOBLOCK = int(zmq.NOBLOCK)
_send = zmq.backend.Socket.send  # without the wrapper that serves draft socket types


class Sockets:
    """The sockets of one service. Leaving the `with` block flushes and closes them."""

    def __init__(self, wiring: Wiring, listen_fd: int | None = None) -> None:
        self._wiring = wiring
        self._listen_fd = listen_fd
        self._agent_with_key = {agent.public_key: i for i, agent in enumerate(wiring.agents)}
        self._context: zmq.Context[Socket] = zmq.Context()
        self._cleanup = ExitStack()
        self._cleanup.callback(self._context.destroy)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def listen(self, kind: int, options: Options | None = None) -> Socket:
        address = self._wiring.listen
        sock = self._open(kind, address, {zmq.BACKLOG: BACKLOG, **(options or {})})
        if self._wiring.secret_key is not None:
            self._admit_only_agents()
            sock.set(zmq.CURVE_SECRETKEY, self._wiring.secret_key.encode())
            sock.set(zmq.CURVE_SERVER, 1)
        if self._listen_fd is not None:
            sock.set(zmq.USE_FD, self._listen_fd)
        host, port = split_address(address)
        try:
            # ZeroMQ binds to an address, and would read a name as that of an interface.
            sock.bind(f"tcp://{socket.gethostbyname(host)}:{port}")
        except (zmq.ZMQError, OSError) as error:
            raise OSError(f"cannot listen on {address}: {error.strerror}") from None
        return sock

    def connect(
        self, kind: int, peer: Endpoint, options: Options, is_up: Callable[[], bool] | None = None
    ) -> Socket:
        """Return a socket that is connected to the peer.

        `is_up` tells whether the link works. A peer's host name is looked up again while it does
        not, or without `is_up` every few seconds.
        """
        sock = self._open(kind, peer.address, options)
        if self._wiring.secret_key is not None and peer.public_key is not None:
            secret_key = self._wiring.secret_key.encode()
            sock.set(zmq.CURVE_SECRETKEY, secret_key)
            sock.set(zmq.CURVE_PUBLICKEY, zmq.curve_public(secret_key))
            sock.set(zmq.CURVE_SERVERKEY, peer.public_key.encode())
        host, port = split_address(peer.address)
        if (ip := as_ip(host)) is not None:
            sock.connect(f"tcp://{ip}:{port}")
        else:
            self._cleanup.callback(asyncio.create_task(follow_name(sock, host, port, is_up)).cancel)
        return sock

    def read(self, sock: Socket, on_frames: Callable[[list[bytes]], None]) -> Reader[bytes]:
        """Pass the frames of a socket that is connected to one peer to `on_frames`."""
        return self._read(sock, partial(sock.recv, _NOBLOCK), on_frames)

    def read_agents(self, sock: Socket, on_frames: Callable[[list[KeyedFrame]], None]) -> None:
        """Pass a listening socket's frames to `on_frames`, each with the holder of its key."""

        def receive_with_key() -> KeyedFrame:
            frame = sock.recv(_NOBLOCK, copy=False)
            return frame.bytes, self._key_holder(frame)

        if self._wiring.secret_key is None:
            receive = sock.recv
            self._read(sock, lambda: (receive(_NOBLOCK), None), on_frames)
        else:
            self._read(sock, receive_with_key, on_frames)

    def read_requests(
        self, sock: Socket, on_request: Callable[[bytes, bytes, int | None], None]
    ) -> None:
        """Call `on_request` with the route, frame and key holder of each request to a ROUTER."""

        def handle(requests: list[list[zmq.Frame]]) -> None:
            for route, *_, frame in requests:
                on_request(route.bytes, frame.bytes, self._key_holder(frame))
            reader.drain_soon()  # sending the answers may have cleared the socket's signal

        reader = self._read(sock, lambda: sock.recv_multipart(_NOBLOCK, copy=False), handle)

    def _read(
        self,
        sock: Socket,
        receive: Callable[[], Received],
        handle: Callable[[list[Received]], None],
    ) -> Reader[Received]:
        reader = Reader(sock, receive, handle)
        self._cleanup.callback(reader.close)
        return reader

    def _open(self, kind: int, address: str, options: Options) -> Socket:
        sock = self._context.socket(kind)
        defaults: Options = {zmq.LINGER: 0, zmq.MAXMSGSIZE: HARD_FRAME_LIMIT_BYTES}
        for option, value in (
            defaults | ({} if is_loopback(address) else _HEARTBEATS) | options
        ).items():
            sock.set(option, value)
        return sock

    def _key_holder(self, frame: zmq.Frame) -> int | None:
        if self._wiring.secret_key is None:
            return None
        return self._agent_with_key[str(frame.get("User-Id"))]

    def _admit_only_agents(self) -> None:
        from zmq.auth.asyncio import AsyncioAuthenticator  # a run without keys need not load it

        authenticator = AsyncioAuthenticator(self._context)
        authenticator.start()
        self._cleanup.callback(authenticator.stop)
        authenticator.configure_curve_callback(credentials_provider=self)

    def callback(self, _domain: str, public_key: bytes) -> bool:
        """Return whether a key is an agent's. pyzmq's authenticator calls it by this name."""
        return public_key.decode() in self._agent_with_key


def try_send(sock: Socket, frame: bytes) -> bool:
    """Send without blocking. Return False if the queue is full or there is no peer."""
    try:
        _send(sock, frame, _NOBLOCK)
    except zmq.Again:
        return False
    return True
