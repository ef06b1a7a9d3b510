"""ZeroMQ sockets on an asyncio loop."""

import asyncio
import socket
from collections.abc import Callable
from typing import Any, Self, TypeVar

import zmq
import zmq.backend

from nashmesh_core.shares import Endpoint, Wiring

Socket = zmq.Socket[bytes]
Frame = TypeVar("Frame")

# ZeroMQ cuts off a peer that announces a larger frame, before allocating anything for it.
HARD_FRAME_LIMIT_BYTES = 2**24
_FRAMES_PER_TURN = 256
_NOBLOCK = int(zmq.NOBLOCK)  # plain ints: arithmetic on pyzmq's flag enums is slow
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_send = zmq.backend.Socket.send  # without the wrapper that serves draft socket types


class Sockets:
    """All the sockets of one service. Leaving the `with` block flushes and closes them."""

    def __init__(self, wiring: Wiring, listen_fd: int | None = None) -> None:
        self._wiring = wiring
        self._listen_fd = listen_fd
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, len(wiring.agents) + 16)
        self._readers: list[Reader] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for reader in self._readers:
            reader.close()
        self._context.destroy()

    def listen(self, kind: int, options: dict[int, int | bytes] | None = None) -> Socket:
        sock = self._open(kind, options or {})
        host, _, port = self._wiring.listen.rpartition(":")
        if self._listen_fd is not None:
            sock.set(zmq.USE_FD, self._listen_fd)
        try:
            # ZeroMQ binds to an address, and would read a name as that of an interface.
            sock.bind(f"tcp://{socket.gethostbyname(host)}:{port}")
        except (zmq.ZMQError, OSError) as error:
            raise OSError(f"cannot listen on {self._wiring.listen}: {error}") from None
        return sock

    def connect(self, kind: int, peer: Endpoint, options: dict[int, int | bytes]) -> Socket:
        sock = self._open(kind, options)
        sock.connect(f"tcp://{peer.address}")
        return sock

    def read(
        self,
        sock: Socket,
        on_frame: Callable[[bytes], None],
        then: Callable[[], None] | None = None,
    ) -> "Reader":
        """Call `on_frame` for each frame that arrives, and `then` after each batch of them."""
        self._readers.append(Reader(sock, sock.recv, on_frame, then))
        return self._readers[-1]

    def read_multipart(self, sock: Socket, on_frames: Callable[[list[bytes]], None]) -> "Reader":
        self._readers.append(Reader(sock, sock.recv_multipart, on_frames, None))
        return self._readers[-1]

    def _open(self, kind: int, options: dict[int, int | bytes]) -> Socket:
        sock = self._context.socket(kind)
        sock.set(zmq.LINGER, 0)
        sock.set(zmq.MAXMSGSIZE, HARD_FRAME_LIMIT_BYTES)
        for option, value in options.items():
            sock.set(option, value)
        return sock


def try_send(sock: Socket, frame: bytes) -> bool:
    """Send without blocking. False if the queue is full or there is no peer."""
    try:
        _send(sock, frame, _NOBLOCK)
    except zmq.Again:
        return False
    return True


class Reader:
    """Drains a socket whenever its descriptor fires.

    The descriptor is edge-triggered, so the socket must be emptied each time. A send can use up
    the edge, so whoever sends on the socket must call `drain` afterwards.
    """

    def __init__(
        self,
        sock: Socket,
        receive: Callable[[int], Frame],
        on_frame: Callable[[Frame], None],
        then: Callable[[], None] | None,
    ) -> None:
        self._is_closed = False
        self._get: Callable[[int], Any] = sock.get
        self._receive: Callable[[int], Any] = receive
        self._on_frame: Callable[[Any], None] = on_frame
        self._then = then
        self._descriptor = sock.fileno()
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._descriptor, self.drain)
        self._resume = self._loop.call_soon(self.drain)

    def drain(self) -> None:
        if self._is_closed:
            return
        try:
            for _ in range(_FRAMES_PER_TURN):
                self._on_frame(self._receive(_NOBLOCK))
                if not self._get(_EVENTS) & _POLLIN:  # cheaper than catching Again
                    break
            else:  # let the timers run, even in a flood
                self._resume.cancel()
                self._resume = self._loop.call_soon(self.drain)
        except zmq.Again:
            return
        if self._then is not None:
            self._then()

    def close(self) -> None:
        self._is_closed = True
        self._resume.cancel()
        self._loop.remove_reader(self._descriptor)
