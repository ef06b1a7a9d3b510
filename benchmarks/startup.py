"""The default run, from typing the command to its exit."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

from measure import COMMAND, interleaved


def startup() -> Iterator[str]:
    bare = [[sys.executable, "-c", "import numpy, zmq"]] * 20
    whole, no_rounds = [*COMMAND, "run"], ["--set=run.tol=0", "--set=run.max_rounds=0"]
    ours, ours_idle, yardstick = interleaved(
        [partial(_seconds, commands) for commands in ([whole], [whole + no_rounds], bare)]
    )
    yield f"20 bare interpreters, started together: {yardstick:.2f} s"
    yield f"the default run: {ours:.2f} s, {ours / yardstick:.2f} times that"
    yield f"the same with no rounds: {ours_idle:.2f} s, {ours_idle / yardstick:.2f} times that"


def _seconds(commands: list[list[str]]) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        started, quiet = time.perf_counter(), subprocess.DEVNULL
        processes = [subprocess.Popen(c, cwd=scratch, stdout=quiet, stderr=quiet) for c in commands]
        if any([process.wait() for process in processes]):  # noqa: C419 (wait for them all)
            raise SystemExit(f"{commands[0]} failed")
        return time.perf_counter() - started
