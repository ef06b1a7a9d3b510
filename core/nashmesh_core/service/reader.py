"""Reads a plain ZeroMQ socket from an asyncio loop, without a future for each message."""

import asyncio
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import zmq
from zmq.backend import zmq_poll

Received = TypeVar("Received")

_MESSAGES_PER_TURN = 256
_POLLIN = int(zmq.POLLIN)


class Reader(Generic[Received]):
    """Calls `receive` until the socket is empty, and then `handle` with all that it gave.

    The descriptor is edge-triggered: it signals once for new messages, so the socket must be
    emptied each time. A send can clear that signal while messages still wait, so whoever sends on
    the socket must see to it that `drain` is called afterwards.
    """

    def __init__(
        self,
        sock: zmq.Socket[bytes],
        receive: Callable[[], Received],
        handle: Callable[[list[Received]], None],
    ) -> None:
        self._receive, self._wanted = receive, [(sock, _POLLIN)]
        self._handle = handle
        self._is_closed = False
        self._descriptor = sock.fileno()
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._descriptor, self.drain)
        self._resume = self._loop.call_soon(self.drain)

    def drain(self) -> None:
        if self._is_closed:
            return
        batch, receive = [], self._receive
        try:
            for _ in range(_MESSAGES_PER_TURN):
                batch.append(receive())
                # Polling saves a tenth of a round's time, against letting `receive` raise `Again`.
                if not zmq_poll(self._wanted, 0):
                    break
            else:
                self.drain_soon()  # let the timers run, even in a flood
        except zmq.Again:
            pass
        if batch:
            self._handle(batch)

    @staticmethod
    def drain_all(readers: "list[Reader[Received]]") -> None:
        """Drain these readers with one poll of all their sockets, since most will be empty."""
        by_socket: dict[Any, Reader[Received]] = {
            reader._wanted[0][0]: reader for reader in readers if not reader._is_closed
        }
        for sock, _ in zmq_poll([(sock, _POLLIN) for sock in by_socket], 0):
            by_socket[sock].drain()

    def drain_soon(self) -> None:
        self._resume.cancel()
        self._resume = self._loop.call_soon(self.drain)

    def close(self) -> None:
        self._is_closed = True
        self._resume.cancel()
        self._loop.remove_reader(self._descriptor)
