"""Starts, signals and stops one local process: an agent, the coordinator or the topology."""

import contextlib
import errno
import os
import signal
import socket
import time
from io import BufferedWriter
from pathlib import Path

from nashmesh.engines.processes.forks import ForkServer
from nashmesh_core.service.deadlines import Deadline
from nashmesh_core.service.files import describe_os_error
from nashmesh_core.service.main import NO_ROOM_STATUS
from nashmesh_core.service.sockets import BACKLOG
from nashmesh_core.service.system import keep_on_core

_MAIN_MODULES = {
    "agent": "nashmesh_agent.process.main",
    "coordinator": "nashmesh_coordinator.process",
    "topology": "nashmesh_topology.process",
}
_POLL_S = 0.002
_KILL_S = 30.0


class Child:
    """A service's process, whose port the launcher opens and hands down.

    So addresses are known before anyone starts, no other program can take the port in between,
    and it stays the same across a restart.
    """

    def __init__(
        self, server: ForkServer, role: str, title: str, folder: Path, core: int | None = None
    ) -> None:
        self._core = core
        self.share_text = ""
        self.is_paused_by_hand = False
        self.pid: int | None = None
        self._server, self._role, self._title, self._folder = server, role, title, folder
        self._log_path = folder / f"{role}.log"
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=BACKLOG)
        self._listener.setblocking(False)
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._stdin: BufferedWriter | None = None

    def spawn(self) -> None:
        self.ask_to_stop()
        self._folder.mkdir(parents=True, exist_ok=True)
        command = [_MAIN_MODULES[self._role], "-", f"--out={self._folder}"]
        reading, writing = os.pipe()
        self._stdin = os.fdopen(writing, "wb")
        with os.fdopen(reading, "rb"), self._log_path.open("ab") as log:
            self.pid = self._server.start(command, reading, log.fileno(), self._listener.fileno())
        if self._core is not None:
            keep_on_core(self.pid, self._core)

    def send_share(self) -> None:
        """Send the share (its part of the scenario) on stdin, which no other process can read.

        The pipe stays open, and the child ends when it closes.
        """
        assert self._stdin is not None
        with contextlib.suppress(BrokenPipeError):  # its death shows in `status`
            self._stdin.write(self.share_text.encode())
            self._stdin.flush()

    @property
    def status(self) -> int | None:
        """The exit status, or None if it was running when the server was last polled."""
        return 0 if self.pid is None else self._server.status(self.pid)

    def obituary(self) -> str:
        """Return a sentence for the user on how the process ended."""
        status = self.status
        assert status is not None
        if status < 0 or status > 128:
            number = -status if status < 0 else status - 128
            return f"{self._title} was ended by signal {number} ({signal.strsignal(number)})."
        if status == NO_ROOM_STATUS:
            problem = OSError(errno.ENOSPC, "No room left to write", self._folder)
            return f"{self._title} stopped. {describe_os_error(problem)}"
        last_words = "".join(self._log_path.read_text("utf-8", "replace").strip().splitlines()[-1:])
        return f"{self._title} exited with status {status}: {last_words} ({self._log_path})"

    def ask_to_stop(self) -> None:
        if self._stdin is not None:
            with contextlib.suppress(BrokenPipeError):
                self._stdin.close()

    def kill(self) -> None:
        self._listener.close()
        self.send_signal(signal.SIGKILL)

    def send_signal(self, number: int) -> None:
        if self.pid is not None:
            self._server.send_signal(self.pid, number)


def wait_for_all(server: ForkServer, children: list[Child], timeout_s: float) -> None:
    deadline = Deadline(timeout_s)
    with contextlib.suppress(OSError):  # a server that is gone has taken its children with it
        while any(child.status is None for child in children) and not deadline.has_passed():
            time.sleep(_POLL_S)
            server.poll()


def stop_all(server: ForkServer, children: list[Child], grace_s: float) -> None:
    """Ask the children to stop, and kill those that have not within `grace_s`."""
    for child in children:
        child.ask_to_stop()
        if child.is_paused_by_hand:  # it must wake to write its exit record
            child.send_signal(signal.SIGCONT)
    wait_for_all(server, children, grace_s)
    for child in children:
        child.kill()
    wait_for_all(server, children, _KILL_S)
