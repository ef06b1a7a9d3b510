"""Where a sweep's tasks run: on this machine's cores, or on a Dask cluster."""

import atexit
import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

from nashmesh import __version__
from nashmesh.errors import InputError
from nashmesh.wording import option
from nashmesh_core.service.system import ONE_THREAD, usable_cores

Workers = tuple[Executor, Callable[[], int]]
"""Where to submit tasks, and how many can run at once just now."""

_CONNECT_S = 10
_MOST_ON_WINDOWS = 61  # a process pool on Windows cannot wait for more workers than this
_ALLOCATIONS_PER_COLLECTION = 50_000  # plans make many objects, and hardly any garbage
_RESUME = "Repeat the command to resume"
_STARTING = threading.Lock()


class _Worker(SpawnProcess):
    def start(self) -> None:
        """Start without the user's script, which would otherwise be run again in each worker."""
        with _STARTING:
            main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
            unset = {name: value for name, value in ONE_THREAD.items() if name not in os.environ}
            os.environ.update(unset)
            try:
                super().start()
            finally:
                sys.modules["__main__"] = main
                for name in unset:
                    del os.environ[name]


class _Context(SpawnContext):
    Process = _Worker


@contextmanager
def local_workers(wanted: int | None) -> Iterator[Workers]:
    count = wanted or len(usable_cores())
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, _Context(), _prepare_worker) as pool:
        try:
            yield pool, lambda: count
        except BrokenExecutor:
            raise OSError(f"a worker died. {_RESUME}") from None
        except BaseException:  # do not wait for the tasks under way; they are run again on resuming
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)  # spares the interpreter a last collection
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("Dask needs the cluster extra: pip install distributed.") from None
    # They log a traceback for much that Dask also raises.
    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{option('dask', address)}: no scheduler answers ({error}). Check the address."
        ) from None
    with client:
        _require_nashmesh(client, address)
        try:
            # Not pure: Dask would otherwise hash each scenario to look for repeats.
            yield client.get_executor(pure=False), lambda: max(1, sum(client.nthreads().values()))
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | KilledWorker):
                raise
            raise OSError(f"the cluster at {address} stopped or lost a task. {_RESUME}") from None


def _require_nashmesh(client: Any, address: str) -> None:
    """The scheduler needs it too, since it unpacks the tasks."""

    def version_there() -> str | None:  # nested, so that it is sent whole and not by its name
        try:
            import nashmesh
        except ImportError:
            return None
        return nashmesh.__version__

    workers = {f"the worker at {at}": found for at, found in client.run(version_there).items()}
    for who, version in {
        "the scheduler": client.run_on_scheduler(version_there),
        **workers,
    }.items():
        if version != __version__:
            has = "lacks nashmesh" if version is None else f"has nashmesh {version}"
            raise InputError(
                f"{option('dask', address)}: {who} {has}. Install nashmesh {__version__} for the "
                "scheduler and for every worker."
            )
