"""Where a sweep's tasks run: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from nashmesh.engines.child import ONE_THREAD
from nashmesh.errors import InputError
from nashmesh_core.service import die_with_parent

_CONNECT_S = 10


@contextmanager
def local_workers(count: int | None) -> Iterator[tuple[Executor, int]]:
    if count is None:
        count = (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    os.environ.update(ONE_THREAD)  # the workers inherit it
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(count, context, _prepare_worker, (os.getpid(),)) as pool:
        try:
            yield pool, count
        except BaseException:  # do not wait for the tasks under way; they are run again on resuming
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _prepare_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    die_with_parent()
    if os.getppid() != parent:  # it died while this process was starting
        os._exit(1)


@contextmanager
def cluster_workers(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs the extra: pip install 'nashmesh[cluster]'.") from None
    try:
        client = Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--dask {address}: no scheduler answers ({error}). Check the address."
        ) from None
    with client:
        # Not pure: Dask would otherwise hash each scenario to look for repeats.
        yield client.get_executor(pure=False), max(1, sum(client.nthreads().values()))
