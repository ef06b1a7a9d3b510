"""Starts local services by forking, so that numpy and ZeroMQ are loaded once and not for each.

The server is a fresh interpreter that learns nothing of the game. It passes descriptors on without
reading them, so a share goes from the launcher straight to its service.

    python -m nashmesh_core.forkserver [MODULE TO LOAD...]

Standard input is a Unix socket. A request is `[module, *arguments]` with the new process's input,
log and listening socket attached, and is answered with a pid; or `[]`, and is answered with the pid
and exit status of each child that has ended. Children are reaped only then, so until the launcher
has been told, their pids stay theirs.
"""

import contextlib
import gc
import json
import os
import socket
import sys
import traceback
from importlib import import_module
from typing import NoReturn

from nashmesh_core.system import die_with_parent

_MAX_REQUEST_BYTES = 2**16


def serve(channel: socket.socket) -> None:
    while True:
        request, descriptors, _, _ = socket.recv_fds(channel, _MAX_REQUEST_BYTES, 3)
        if not request:
            return
        command = json.loads(request)
        answer = _fork(channel, command, descriptors) if command else _reap()
        channel.sendall(json.dumps(answer).encode() + b"\n")


def _fork(channel: socket.socket, command: list[str], descriptors: list[int]) -> int | str:
    """The pid, or why there is none."""
    try:
        if pid := os.fork():
            return pid
    except OSError as error:
        return str(error)
    else:
        channel.detach()
        _become(command, *descriptors)
    finally:
        for descriptor in descriptors:
            os.close(descriptor)


def _become(command: list[str], stdin: int, log: int, listener: int) -> NoReturn:
    status = 1
    try:
        os.setsid()
        for standard, descriptor in enumerate((stdin, log, log)):
            os.dup2(descriptor, standard)
        os.close(stdin)
        os.close(log)
        sys.argv = [*command, f"--listen-fd={listener}"]
        import_module(command[0]).main()
    except SystemExit as exit_:
        status = exit_.code if isinstance(exit_.code, int) else 1
    except BaseException:
        traceback.print_exc()
    finally:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(status)  # tearing the interpreter down would copy every shared page first


def _reap() -> list[tuple[int, int]]:
    ended = []
    with contextlib.suppress(ChildProcessError):
        while (child := os.waitpid(-1, os.WNOHANG))[0]:
            ended.append((child[0], os.waitstatus_to_exitcode(child[1])))
    return ended


if __name__ == "__main__":
    die_with_parent()
    gc.disable()
    for module in sys.argv[1:]:
        import_module(module)
    gc.freeze()  # a collection in a child would otherwise write to, and so copy, every object
    gc.enable()
    with contextlib.suppress(ConnectionError):
        serve(socket.socket(fileno=sys.stdin.fileno()))
    os._exit(0)
