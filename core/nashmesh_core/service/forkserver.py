"""Starts local services by forking, so that numpy and ZeroMQ are loaded once and not for each.

A service is one process of a run, and the launcher is the command that asks for them. The server is
a fresh interpreter that learns nothing of the game. It passes descriptors on without reading them,
so a service's share (its part of the game) goes from the launcher straight to it.

    python -m nashmesh_core.service.forkserver [MODULE TO LOAD...]

Standard input is a Unix socket. A request is `[module, *arguments]` with the new process's input,
log and listening socket attached, and is answered with a pid or a complaint. An empty request is
answered with the pid and exit status of each child that has ended. Children are reaped only then,
so no pid can be reused before the launcher is told that its process has ended.
"""

import contextlib
import gc
import json
import os
import signal
import socket
import sys
from importlib import import_module

from nashmesh_core.problem import usercode
from nashmesh_core.service.system import die_with_parent

_MAX_REQUEST_BYTES = 2**16


def serve(channel: socket.socket) -> tuple[list[str], list[int]]:
    """Fork a child for each request. Return only in a child, with its command and descriptors."""
    while True:
        request, descriptors, _, _ = socket.recv_fds(channel, _MAX_REQUEST_BYTES, 3)
        if not request:
            raise ConnectionError
        answer: object
        try:
            answer = os.fork() if (command := json.loads(request)) else _reap()
        except OSError as error:
            answer = str(error)
        if answer == 0:  # in the child
            channel.detach()
            return command, descriptors
        for descriptor in descriptors:
            os.close(descriptor)
        channel.sendall(json.dumps(answer).encode() + b"\n")


def _become(command: list[str], stdin: int, log: int, listener: int) -> None:
    """Turn a forked child into the service: take over the descriptors, and run its `main`."""
    os.setsid()
    for standard, descriptor in enumerate((stdin, log, log)):
        os.dup2(descriptor, standard)
    os.close(stdin)
    os.close(log)
    sys.argv = [*command, f"--listen-fd={listener}"]
    try:
        import_module(command[0]).main()
    except SystemExit as exit_:
        # Tearing the interpreter down copies every shared page. Only users' code can need that.
        if not usercode.has_loaded_any() and isinstance(exit_.code, int):
            os._exit(exit_.code)
        raise


def _reap() -> list[tuple[int, int]]:
    ended = []
    with contextlib.suppress(ChildProcessError):
        while (child := os.waitpid(-1, os.WNOHANG))[0]:
            ended.append((child[0], os.waitstatus_to_exitcode(child[1])))
    return ended


def main() -> None:
    die_with_parent()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it is ignored, there is nothing to reap
    gc.disable()
    for module in sys.argv[1:]:
        import_module(module)
    gc.freeze()  # a collection in a child would otherwise write to, and so copy, every object
    gc.enable()
    try:
        command, descriptors = serve(socket.socket(fileno=sys.stdin.fileno()))
    except ConnectionError:  # the launcher has gone
        return
    _become(command, *descriptors)


if __name__ == "__main__":
    main()
