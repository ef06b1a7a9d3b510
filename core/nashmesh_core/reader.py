"""Reads a plain ZeroMQ socket from an asyncio loop, without a future for each message."""

import asyncio
from collections.abc import Callable
from typing import Any

import zmq

_MESSAGES_PER_TURN = 256
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)  # arithmetic on pyzmq's enums is slow


class Reader:
    """Calls `receive` for each message that is waiting, and `then` after each batch.

    The descriptor is edge-triggered, so the socket must be emptied each time. A send can use up
    the edge, so whoever sends on the socket must call `drain` afterwards.
    """

    def __init__(
        self, sock: zmq.Socket[bytes], receive: Callable[[], None], then: Callable[[], None] | None
    ) -> None:
        self._get: Callable[[int], Any] = sock.get
        self._receive = receive
        self._then = then
        self._is_closed = False
        self._descriptor = sock.fileno()
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._descriptor, self.drain)
        self._resume = self._loop.call_soon(self.drain)

    def drain(self) -> None:
        if self._is_closed:
            return
        try:
            for _ in range(_MESSAGES_PER_TURN):
                self._receive()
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
