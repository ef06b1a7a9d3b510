"""What the three services do alike: read a share, log, run one loop, and end when told to.

A service is an agent, the topology service or the coordinator. Its share is the part of the
scenario that it is given, and its wiring is the addresses and keys of its links. A service is
supervised if a launcher sends both on stdin, and it then ends when stdin closes.
"""

import argparse
import asyncio
import contextlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NoReturn, TypeVar

from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.addresses import split_address
from nashmesh_core.protocol.records import RecordError, unknown_keys
from nashmesh_core.protocol.sharefile import parse_share_file, parse_wiring, without_secret
from nashmesh_core.protocol.shares import Wiring
from nashmesh_core.service.files import NO_ROOM, describe_os_error
from nashmesh_core.service.sockets import Sockets
from nashmesh_core.service.system import (
    avoid_preempting_peers,
    die_with_parent,
    kill_self,
    name_process,
)

Share = TypeVar("Share")

log = logging.getLogger("nashmesh")

NO_ROOM_STATUS = 5
"""An exit status of its own, since on a full disk the log cannot say why."""

_CRASH = -1  # in place of an exit status: the process is to kill itself, as a planned fault


@dataclass(frozen=True)
class Service(Generic[Share]):
    share: Share
    wiring: Wiring
    sockets: Sockets
    folder: Path
    given: str
    """The share file, without the secret key."""


Serve = Callable[[Service[Share]], Awaitable[bool]]
"""Runs until the work is done or it is cancelled. True asks for a planned crash."""


def run_service(
    role: str,
    share_type: type[Share],
    serve: Serve[Share],
    check: Callable[[Share], None] = lambda _: None,
) -> NoReturn:
    """Read the share, let `check` refuse it with a `RecordError`, run `serve`, and exit.

    The status is 2 for a bad share or argument, 4 for a failure to run, and 128 + n after signal n.
    """
    arguments = _parse_arguments(role)
    supervised = arguments.share == "-"
    if supervised:
        die_with_parent()
        name_process(f"nashmesh-{role}")
    try:
        raw = sys.stdin.buffer.readline() if supervised else Path(arguments.share).read_bytes()
        share, data = parse_share_file(raw, role, share_type)
        check(share)
        wiring = parse_wiring(data, arguments.listen)
    except (OSError, RecordError) as error:
        _fail(2, f"nashmesh-{role}: {arguments.share}: {getattr(error, 'strerror', error)}.")

    async def main() -> int:
        with Sockets(wiring, arguments.listen_fd) as sockets:
            service = Service(share, wiring, sockets, arguments.out, without_secret(data))
            return await _until_told_to_stop(serve(service), supervised)

    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
        _start_logging(None if supervised else arguments.out / f"{role}.log")
        for key in unknown_keys(data["share"], share, "share"):
            log.warning("warning: %s: %s is an unknown key, and is ignored", arguments.share, key)
        avoid_preempting_peers()
        with asyncio.Runner(loop_factory=_new_loop) as runner:
            status = runner.run(main())
    except OSError as error:
        status = NO_ROOM_STATUS if error.errno in NO_ROOM else 4
        _fail(status, f"nashmesh-{role}: {describe_os_error(error)}")
    except (RecordError, UserCodeError) as error:
        _fail(4, f"nashmesh-{role}: {error}")
    if status == _CRASH:
        log.info("crashing, as planned")
        kill_self()
    sys.exit(status)


def _parse_arguments(role: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog=f"nashmesh-{role}", description=f"Run one nashmesh {role} service from its share."
    )
    parser.add_argument(
        "share", help="its file from `nashmesh deploy`; - reads it from a launcher on stdin"
    )
    parser.add_argument("--out", type=Path, required=True, help="the folder to write to")
    parser.add_argument(
        "--listen", metavar="HOST:PORT", help="listen here, not where the share says"
    )
    parser.add_argument("--listen-fd", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    try:
        if arguments.listen is not None:
            split_address(arguments.listen)
    except ValueError as error:
        _fail(2, f"nashmesh-{role}: --listen: {error}.")
    return arguments


async def _until_told_to_stop(work: Awaitable[bool], supervised: bool) -> int:
    """Run the work until it ends, a signal comes or stdin closes. Return the exit status."""
    loop = asyncio.get_running_loop()
    task = asyncio.ensure_future(work)
    failures: list[BaseException] = []
    status = 0

    def on_callback_error(_: object, context: dict[str, Any]) -> None:
        # asyncio would log the error and go on, and the run would hang.
        failures.append(context.get("exception") or RuntimeError(context["message"]))
        task.cancel()

    def stop(signal_number: int = 0, _: object = None) -> None:
        nonlocal status
        status = signal_number and 128 + signal_number
        with contextlib.suppress(RuntimeError):  # the loop has closed already
            loop.call_soon_threadsafe(task.cancel)

    def stop_when_stdin_closes() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop()

    loop.set_exception_handler(on_callback_error)
    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    if supervised:
        threading.Thread(target=stop_when_stdin_closes, daemon=True).start()
    await asyncio.wait([task])
    if failures:
        raise failures[0]
    return _CRASH if not task.cancelled() and task.result() else status


def _new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.SelectorEventLoop()  # the default loop there cannot watch descriptors
    import uvloop

    return uvloop.new_event_loop()


def _start_logging(path: Path | None) -> None:
    handlers: list[logging.Handler] = [logging.StreamHandler()]
    if path is not None:
        handlers.append(logging.FileHandler(path, encoding="utf-8"))
    logging.raiseExceptions = False  # a log that cannot be written is no reason for a traceback
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", handlers=handlers)


def _fail(status: int, message: str) -> NoReturn:
    with contextlib.suppress(OSError):
        print(message, file=sys.stderr, flush=True)
    sys.exit(status)
