"""Runs the command with what Windows lacks taken away, and with its code page for files."""

import asyncio  # noqa: F401 (these pick their ways on being loaded)
import multiprocessing.resource_tracker  # noqa: F401
import os
import signal
import socket
import sys
import warnings

import filelock  # noqa: F401

for module, names in {
    os: "fork setsid killpg getuid geteuid chown sched_getaffinity sched_setaffinity",
    signal: "SIGKILL SIGHUP SIGCHLD SIGSTOP",
    socket: "send_fds recv_fds",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.modules.update(dict.fromkeys(["fcntl", "resource"]))
warnings.filterwarnings("error", category=EncodingWarning, module="nashmesh")

if __name__ == "__main__":
    from nashmesh.cli.app import main
    from nashmesh_core.service import system

    system.usable_cores = lambda: [0]
    main()
