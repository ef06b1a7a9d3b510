"""One service as a child process of the launcher."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Child:
    """The launcher opens the child's port and hands it down.

    So addresses are known before anyone starts, no other program can take the port in between,
    and it stays the same across a restart.
    """

    def __init__(self, role: str, title: str, folder: Path) -> None:
        self.role = role
        self.title = title
        self.log_path = folder / f"{role}.log"
        self.share_text = ""
        self.starts = 0
        self._folder = folder
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
        self._listener.setblocking(False)
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        return None if self._process is None else self._process.pid

    def spawn(self) -> None:
        """A fresh interpreter, never a fork: the launcher's memory holds the whole game."""
        self.ask_to_stop()
        self.starts += 1
        self._folder.mkdir(parents=True, exist_ok=True)
        descriptor = self._listener.fileno()
        command = [sys.executable, "-P", "-m", f"nashmesh_{self.role}", "-"]
        command += [f"--out={self._folder}", f"--listen-fd={descriptor}"]
        with self.log_path.open("ab") as log:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=[descriptor],
                env=os.environ | ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for the launcher, which stops them in order
            )

    def send_share(self) -> None:
        """On stdin, which no other process can read. The open pipe is then the child's lifeline."""
        assert self._process is not None
        assert self._process.stdin is not None
        with contextlib.suppress(BrokenPipeError):  # its death is noticed by `poll`
            self._process.stdin.write(self.share_text.encode())
            self._process.stdin.flush()

    def poll(self) -> int | None:
        """The exit status, or None while it runs."""
        return 0 if self._process is None else self._process.poll()

    def obituary(self) -> str:
        status = self.poll()
        assert status is not None
        if status < 0 or status > 128:
            number = -status if status < 0 else status - 128
            return f"{self.title} was ended by signal {number} ({signal.strsignal(number)})."
        last_words = self.log_path.read_text(errors="replace").strip().splitlines()[-1:]
        return f"{self.title} exited with status {status}: {''.join(last_words)} ({self.log_path})"

    def ask_to_stop(self) -> None:
        if self._process is not None and self._process.stdin is not None:
            with contextlib.suppress(BrokenPipeError):
                self._process.stdin.close()

    def wait(self, until: float) -> None:
        if self._process is not None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(max(0.0, until - time.monotonic()))

    def kill(self) -> None:
        self._listener.close()
        if self._process is not None:
            self._process.kill()
            self._process.wait()


def stop_all(children: Iterable[Child], grace_s: float) -> None:
    """Ask them to stop, and kill those that have not within the grace."""
    children = list(children)
    for child in children:
        child.ask_to_stop()
    until = time.monotonic() + grace_s
    for child in children:
        child.wait(until)
        child.kill()
