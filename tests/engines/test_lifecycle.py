"""What happens to a run, and to its processes, when one of them is killed."""

import contextlib
import json
import os
import signal
import struct
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest

from tests.support.harness import COMMAND, ENDLESS, SLOW_START, is_alive, small, wait_until


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP])
def test_losing_the_coordinator_changes_no_number(launch, blow):
    # Small steps keep the estimates moving to the end, so that any missed round would show.
    scenario = small(3, algorithm={"step": 1e-4}, run={"tol": 0, "max_rounds": 1500})
    scenario["run"]["sample_every"] = 1
    scenario["faults"] = [SLOW_START]
    run = launch.start(scenario)
    run.reach_round(1)
    os.kill(run.pids()["coordinator"], blow)
    run.finish("completed")
    undisturbed = launch.simulate(scenario)

    for field in ("x", "rounds", "residual", "messages", "bytes"):
        assert run.summary[field] == undisturbed.summary[field]
    log = run.summary["log"]
    assert log["missing"] > 0
    assert log["samples"] + log["missing"] == 3 * 1501
    assert not any(map(is_alive, run.all_pids()))


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.parametrize(("victim", "named"), [("p1", "Agent 'p1'"), ("topology", "The topology")])
def test_an_unplanned_death_fails_the_run_and_is_named(launch, victim, named, blow):
    run = launch.start(small(3, run=ENDLESS))
    run.reach_round(10)
    pids = run.pids()
    os.kill((pids | pids["agents"])[victim], blow)
    run.finish("failed")

    assert run.launcher.returncode == 4
    assert run.summary["message"].startswith(named)
    assert not any(map(is_alive, run.all_pids()))


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGHUP])
@pytest.mark.parametrize("engine", ["processes", "virtual"])
def test_ctrl_c_or_a_closed_terminal_keeps_the_partial_run(launch, engine, blow):
    run = launch.start(small(3, run=ENDLESS), engine)
    run.reach_round(100)
    run.launcher.send_signal(blow)
    run.finish("interrupted")

    assert run.launcher.returncode == 130
    assert run.summary["rounds"] >= 100
    assert len(run.x) == 6
    assert json.loads((run.folder / "summary.json").read_text()) == run.summary
    assert pd.read_csv(run.folder / "trace.csv")["round"].max() == run.summary["rounds"]
    assert engine == "virtual" or not any(map(is_alive, run.all_pids()))


@pytest.mark.parametrize("running", [False, True])
def test_no_process_outlives_a_killed_launcher(launch, running):
    run = launch.start(small(3, run=ENDLESS))
    pids = run.all_pids()
    if running:
        run.reach_round(10)
        if sys.platform == "linux":
            os.kill(pids[0], signal.SIGSTOP)
    run.launcher.kill()
    run.launcher.communicate()

    wait_until(lambda: not any(map(is_alive, pids)), "the children to end")
    if running:
        trace = pd.read_csv(run.folder / "trace.csv")
        assert trace["round"].max() >= 10
        assert not trace.isna().any(axis=None)


@pytest.mark.slow
def test_a_frozen_agent_is_not_waited_for_for_ever(launch):
    run = launch.start(small(3, run=ENDLESS | {"timeout_s": 8}))
    run.reach_round(10)
    os.kill(run.pids()["agents"]["p2"], signal.SIGSTOP)
    run.finish("stalled")

    assert [lost["name"] for lost in run.summary["lost"]] == ["p2"]
    assert not any(map(is_alive, run.all_pids()))


def test_the_fork_servers_death_fails_the_run_and_leaves_no_process(launch):
    run = launch.start(small(3, run=ENDLESS))
    run.reach_round(10)
    (server,) = psutil.Process(run.launcher.pid).children()
    server.kill()

    assert "fork server" in run.finish("failed").summary["message"]
    wait_until(lambda: not any(map(is_alive, run.all_pids())), "the children to end")


def memory_holds(pid, needles):
    with Path(f"/proc/{pid}/mem").open("rb", buffering=0) as memory:
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
            span, permissions, *_ = line.split()
            start, stop = (int(end, 16) for end in span.split("-"))
            if permissions.startswith("rw"):
                with contextlib.suppress(OSError):  # unmapped in the meantime
                    content = os.pread(memory.fileno(), stop - start, start)
                    if any(needle in content for needle in needles):
                        return True
    return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_cost_is_in_no_other_services_memory_even_after_a_restart(launch):
    marker = 0.0654321012345
    crash = {"kind": "crash", "agent": "p1", "start": 5, "stop": 6}
    scenario = small(3, run=ENDLESS, faults=[crash])
    scenario["game"]["players"][0]["offset"] = [marker]
    run = launch.start(scenario)
    run.reach_round(20)

    family = psutil.Process(run.launcher.pid).children(recursive=True)
    needles = [str(marker).encode(), struct.pack("d", marker)]
    assert len(family) == 6
    assert [p.pid for p in family if memory_holds(p.pid, needles)] == [run.pids()["agents"]["p0"]]


@pytest.mark.parametrize(
    "prepare",
    [lambda: signal.signal(signal.SIGCHLD, signal.SIG_IGN), lambda: os.close(2)],
    ids=["SIGCHLD ignored", "stderr closed"],
)
def test_a_run_works_however_its_parent_left_things(tmp_path, prepare):
    command = [*COMMAND, "run", "duopoly", "--json"]
    result = subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, preexec_fn=prepare)
    assert json.loads(result.stdout)["status"] == "converged"
