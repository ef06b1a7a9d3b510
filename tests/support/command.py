"""Starts the command line as a real process, forked from one that has already loaded its code.

Loading takes most of a short command's time. A test of start-up itself uses a new interpreter.
"""

import contextlib
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import threading

import psutil

COMMAND = [sys.executable, "-m", "nashmesh"]  # in a new interpreter

_PRELOADED = [
    *("nashmesh.cli.app", "nashmesh.cli.display", "nashmesh.cli.study_display", "nashmesh.runner"),
    *("nashmesh.checks.audit", "nashmesh.checks.replay", "nashmesh.progress"),
    *("nashmesh.report.page", "nashmesh.sweeps.output", "nashmesh.sweeps.running"),
    *("matplotlib.backends.backend_agg", "matplotlib.backends.backend_svg", "scipy.optimize"),
]


class _Forked:
    """It has the parts of `subprocess.Popen` that the tests use, with both outputs as text."""

    def __init__(self, *arguments, cwd=None):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_PRELOADED)
        readers, writers = zip(*(context.Pipe(duplex=False) for _ in range(2)), strict=True)
        start = ([*map(str, arguments)], os.fspath(cwd or os.curdir), dict(os.environ), writers)
        self._process = context.Process(target=_become_the_command, args=start)
        self._process.start()
        self.pid = self._process.pid
        self.stdout, self.stderr = (
            os.fdopen(os.dup(reader.fileno()), encoding="utf-8") for reader in readers
        )
        for end in (*readers, *writers):
            end.close()

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def communicate(self):
        errors = []
        reader = threading.Thread(target=lambda: errors.append(self.stderr.read()), daemon=True)
        reader.start()
        output = self.stdout.read()
        reader.join()
        self._process.join()
        return output, errors[0]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """However the test ends, the process does not outlive it."""
        self.kill()
        self._process.join()
        self.stdout.close()
        self.stderr.close()


class _Spawned(subprocess.Popen):
    """Windows cannot fork, and on macOS it is not safe once the system's libraries are loaded."""

    def __init__(self, *arguments, cwd=None):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        super().__init__([*COMMAND, *map(str, arguments)], cwd=cwd, **pipes)

    def __exit__(self, *error):
        self.kill()
        super().__exit__(*error)


Command = _Forked if sys.platform == "linux" else _Spawned


def kill_descendants():
    """All but the helpers of `multiprocessing`, which later tests need."""
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            words = " ".join(process.cmdline())
            is_helper = re.search(r"multiprocessing\.(forkserver|resource_tracker)", words)
            if not is_helper or process.ppid() != os.getpid():
                process.kill()


def _become_the_command(arguments, folder, environment, outputs):
    from nashmesh.cli.app import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for standard, output in enumerate(outputs, 1):
        os.dup2(output.fileno(), standard)
        output.close()
    sys.stdout, sys.stderr = os.fdopen(1, "w", closefd=False), os.fdopen(2, "w", 1, closefd=False)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    sys.argv = ["nashmesh", *arguments]
    main()
