"""A run that is suspended as a whole, as by a batch scheduler, and then resumed."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.support.harness import ENDLESS, logged_round, small, wait_until

TIMEOUT_S = 3


def hold(pids, seconds=TIMEOUT_S + 0.5):
    for pid in pids:
        os.kill(pid, signal.SIGSTOP)
    time.sleep(seconds)


def resume(pids):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)


def family(run):
    launcher = psutil.Process(run.launcher.pid)
    return [launcher.pid, *(child.pid for child in launcher.children(recursive=True))]


def goes_on(run):
    """For more rounds than an agent is told of in advance."""
    trace = run.folder / "trace.csv"
    target = logged_round(trace) + 400
    wait_until(lambda: run.launcher.poll() is not None or logged_round(trace) > target, "rounds")
    return run.launcher.poll() is None


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_run_goes_on_after_a_suspension_longer_than_its_timeout(launch, mode):
    config = ENDLESS | {"mode": mode, "timeout_s": TIMEOUT_S, "sample_every": 20}
    run = launch.start(small(3, run=config | ({"period_ms": 1} if mode == "async" else {})))
    run.reach_round(5)
    # The topology service stops first and wakes last, so that the agents freeze while they wait.
    first = run.pids()["topology"]
    rest = [pid for pid in family(run) if pid != first]
    hold([first], 0.5)
    hold(rest)
    resume(rest)
    hold([first], 0.2)
    resume([first])

    assert goes_on(run)


SLOW_PY = """
import pathlib, time

def quick(x):
    return x.own - 1

def slow(x):
    if pathlib.Path("linger").exists():
        pathlib.Path("lingering").touch()
    while pathlib.Path("linger").exists():
        time.sleep(0.01)
    return x.own - 2
"""


@pytest.mark.slow
def test_a_suspension_in_a_users_function_is_not_counted_but_a_frozen_peer_is(
    launch, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slow.py").write_text(SLOW_PY)
    players = [{"name": name, "gradient": name} for name in ("quick", "slow")]
    game = {"file": str(tmp_path / "slow.py"), "players": players}
    config = ENDLESS | {"timeout_s": TIMEOUT_S, "sample_every": 1}
    run = launch.start({"game": game, "run": config, "faults": [{"kind": "slow", "ms": 1}]})
    run.reach_round(5)
    pids = family(run)
    (tmp_path / "linger").touch()
    wait_until((tmp_path / "lingering").exists, "the slow call")
    hold(pids)
    (tmp_path / "linger").unlink()
    resume(pids)
    assert goes_on(run)

    frozen = run.pids()["agents"]["quick"]
    os.kill(frozen, signal.SIGSTOP)
    wait_until(lambda: list(run.folder.glob("agents/*slow/report-*")), "the other to give up")
    resume([frozen])
    assert "timeout" in next(run.folder.glob("agents/*slow/report-*.json")).read_text()
    run.finish("stalled")


WAITER_PY = f"""
import sys
from nashmesh_core.service.deadlines import Deadline

deadline = Deadline({TIMEOUT_S})
print(flush=True)
sys.stdin.readline()
print(deadline.has_passed(), flush=True)
while not deadline.has_passed():
    pass
"""


def test_the_deadline_of_a_launcher_or_service_leaves_out_a_suspension_and_still_comes():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WAITER_PY], **pipes) as waiter:
        waiter.stdout.readline()
        hold([waiter.pid])
        resume([waiter.pid])
        assert waiter.communicate("\n")[0] == "False\n"
