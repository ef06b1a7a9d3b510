"""The launcher's end of the fork server, a fresh interpreter that knows nothing of the game.

A request is JSON on a Unix socket. A command with three descriptors is answered with a pid, and an
empty list with the pid and exit status of each process that has ended.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys
from typing import Any

from nashmesh_core.service.deadlines import Deadline
from nashmesh_core.service.system import ONE_THREAD

_LOADED_ONCE = ["nashmesh_agent.process.main", "uvloop"]
_ANSWER_S = 120.0
_READ_BYTES = 2**16
_GONE = "The fork server is gone"


class ForkServer:
    """A process that forks the services. The launcher must not, as it holds the whole game."""

    def __init__(self) -> None:
        self._statuses: dict[int, int | None] = {}
        self._channel, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "nashmesh_core.service.forkserver", *_LOADED_ONCE],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=os.environ | ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for the launcher, which stops them in order
            )

    def start(self, command: list[str], stdin: int, log: int, listener: int) -> int:
        """Start a service, and return its pid."""
        answer = self._ask(command, [stdin, log, listener])
        if not isinstance(answer, int):
            raise OSError(f"cannot start a process: {answer}")
        self._statuses[answer] = None
        return answer

    def poll(self) -> None:
        """Bring `status` up to date."""
        self._statuses.update(self._ask([], []))

    def status(self, pid: int) -> int | None:
        """Return the exit status of a process, or None if it was running at the last poll."""
        return self._statuses[pid]

    def send_signal(self, pid: int, number: int) -> None:
        if self._statuses[pid] is None and self._process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def close(self) -> None:
        self._channel.close()
        self._process.kill()
        self._process.wait()
        assert self._process.stderr is not None
        self._process.stderr.close()

    def _ask(self, request: list[str], descriptors: list[int]) -> Any:
        if self._process.returncode is not None:
            raise OSError(_GONE)
        try:
            if descriptors:
                socket.send_fds(self._channel, [json.dumps(request).encode()], descriptors)
            else:  # before macOS 12, sending an empty list of them fails
                self._channel.sendall(json.dumps(request).encode())
            return json.loads(self._read_answer())
        except (OSError, ValueError):
            self._process.kill()
            last_words = self._process.communicate()[1].decode(errors="replace").splitlines()[-1:]
            raise OSError(": ".join([_GONE, *last_words])) from None

    def _read_answer(self) -> bytes:
        answer, deadline = b"", Deadline(_ANSWER_S)
        self._channel.settimeout(deadline.tick_s)
        while not answer.endswith(b"\n") and not deadline.has_passed():
            with contextlib.suppress(TimeoutError):
                if not (part := self._channel.recv(_READ_BYTES)):
                    break
                answer += part
        self._channel.settimeout(None)  # a request always fits, since the last has been read
        return answer
