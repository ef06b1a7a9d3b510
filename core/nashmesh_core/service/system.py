"""Process controls that depend on the operating system. Most do nothing where it lacks them."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""Environment variables that keep BLAS from starting threads, which spin, in each process."""

_PR_SET_PDEATHSIG = 1
_USUAL_EPHEMERAL_PORTS = 16_384
_KILLED_STATUS = 137


def die_with_parent() -> None:
    """On Linux, have this process killed when its parent ends.

    Elsewhere only the closing of stdin ends it, which a frozen process cannot notice.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def avoid_preempting_peers() -> None:
    """When processes outnumber cores, let each finish its round before it is preempted."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def allow_descriptors(wanted: int) -> int:
    """Raise the limit on open files, for children too. Return how many of `wanted` it allows."""
    import resource  # POSIX only

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < allowed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    return allowed


def shared_ephemeral_ports() -> int | None:
    """Return the number of ephemeral ports, or None on Linux, where connections can share one."""
    if sys.platform == "linux":
        return None
    names = [f"net.inet.ip.portrange.{end}" for end in ("first", "last")]
    try:
        answer = subprocess.run(["sysctl", "-n", *names], capture_output=True, check=True)
        first, last = map(int, answer.stdout.split())
    except (OSError, ValueError, subprocess.SubprocessError):
        return _USUAL_EPHEMERAL_PORTS
    return abs(last - first) + 1


def kill_self() -> NoReturn:
    """End this process as abruptly as the system allows."""
    if hasattr(signal, "SIGKILL"):
        os.kill(os.getpid(), signal.SIGKILL)
    os._exit(_KILLED_STATUS)


def usable_cores() -> list[int]:
    if sys.platform == "linux":
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def keep_on_core(pid: int, core: int) -> None:
    """On Linux, pin a process to a core, along with the threads that it starts later."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setaffinity(pid, {core})


def name_process(name: str) -> None:
    """Name this process for `top` and `pgrep`, which would show it as one more Python."""
    with contextlib.suppress(OSError):
        Path("/proc/self/comm").write_text(name)
