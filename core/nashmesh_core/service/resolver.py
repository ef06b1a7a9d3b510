"""Keeps a ZeroMQ socket connected to a host name, whose IP address may change."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Callable

import zmq

_RETRY_S = 0.5  # the wait between checks of `is_up`, or between look-ups until one succeeds
_RECHECK_S = 5.0  # the wait between later look-ups, if there is no `is_up` to ask


async def follow_name(
    sock: zmq.Socket[bytes], host: str, port: int, is_up: Callable[[], bool] | None
) -> None:
    """Keep the socket connected to whatever address the name has now, until cancelled.

    `is_up` tells whether the link works, and the name is looked up only while it does not. Without
    `is_up`, the name is looked up at intervals for ever.

    ZeroMQ can look names up itself, but does so on its I/O thread: one stopped container whose
    name times out would silence all the other links.
    """
    connected = None
    while True:
        if is_up is None or not is_up():
            ip = await _look_up(host)
            if ip is not None and ip != connected:
                if connected is not None:
                    with contextlib.suppress(zmq.ZMQError):  # ZeroMQ has given it up already
                        sock.disconnect(f"tcp://{connected}:{port}")
                sock.connect(f"tcp://{ip}:{port}")
                connected = ip
        await asyncio.sleep(_RECHECK_S if connected and is_up is None else _RETRY_S)


async def _look_up(host: str) -> str | None:
    """Return a host's address, or None if it has none.

    The look-up has a thread of its own, so that one that hangs delays neither others nor the exit.
    """
    loop, done = asyncio.get_running_loop(), asyncio.Event()
    found = None

    def look_up() -> None:
        nonlocal found
        with contextlib.suppress(OSError, UnicodeError):
            found = socket.gethostbyname(host)
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(done.set)

    threading.Thread(target=look_up, daemon=True).start()
    await done.wait()
    return found
