"""Faults on real processes."""

import os
import signal

import psutil
import pytest

from nashmesh.checks.replay import replay
from tests.support.harness import ENDLESS, SLOW_START, is_alive, slow, small, wait_until

LOSS = {"kind": "loss", "probability": 0.3}
DELAY = {"kind": "delay", "ms": 5, "jitter_ms": 5}
PARTITION = {
    "kind": "partition",
    "groups": [["firm-01", "firm-02", "firm-03"]],
    "start": 5,
    "stop": 60,
}
CRASH = {"kind": "crash", "agent": "firm-06", "start": 20, "stop": 40}


@pytest.mark.parametrize(
    ("mode", "faults"),
    [
        pytest.param("sync", [LOSS], id="30% loss"),
        slow("sync", [LOSS | {"probability": 0.9}], id="90% loss"),
        slow("async", [DELAY], id="delay"),
        slow("sync", [PARTITION], id="partition"),
        slow("sync", [CRASH], id="crash"),
        pytest.param("async", [LOSS, DELAY, PARTITION, CRASH], id="all"),
    ],
)
def test_the_papers_game_converges_and_replays(launch, mode, faults):
    run = launch({"run": {"mode": mode}, "faults": faults}, status="converged")

    assert run.summary["residual"] <= 1e-8
    assert run.summary["error"] < 1e-8
    if faults[0]["kind"] == "loss" and len(faults) == 1:
        assert run.total("lost") / run.total("sent") == pytest.approx(
            faults[0]["probability"], abs=0.01
        )
    if CRASH in faults:
        assert run.summary["players"]["firm-06"]["restarts"] == 1
        assert replay(run.folder)["x"] == run.summary["x"]


def test_in_lock_step_both_engines_agree_bit_for_bit_under_every_fault(launch):
    faults = [
        LOSS,
        {"kind": "loss", "probability": 0.2, "burst": 3, "agent": "p3"},
        {"kind": "delay", "ms": 1, "jitter_ms": 1},
        {"kind": "duplicate", "probability": 0.3},
        {"kind": "noise", "std": 0.01, "stop": 30},
        {"kind": "quantise", "resolution": 0.01, "start": 10, "stop": 50},
        {"kind": "partition", "groups": [["p0"], ["p1"]], "start": 40, "stop": 55},
        {"kind": "crash", "agent": "p1", "start": 0, "stop": 1},
        {"kind": "crash", "agent": "p1", "start": 20, "stop": 21},
        {"kind": "crash", "agent": "p2", "start": 15, "stop": 70},
        {"kind": "pause", "agent": "p0", "start": 60, "stop": 80},
        {"kind": "crash", "service": "topology", "start": 100, "stop": 101},
    ]
    real = launch(small(5, faults=faults), status="converged")
    virtual = launch.simulate(small(5, faults=faults))

    assert real.estimates().tobytes() == virtual.estimates().tobytes()
    for field in ("x", "rounds", "messages", "bytes", "players"):
        assert real.summary[field] == virtual.summary[field]
    assert real.total("lost") == virtual.total("lost") > 0
    assert (real.folder / "topology.log").read_text().count("announcing edges") == 2


def test_a_crash_just_before_the_last_round_loses_no_message(launch):
    crash = {"kind": "crash", "agent": "p0", "start": 20, "stop": 21}
    scenario = small(network={"kind": "ring"}, run={"tol": 0, "max_rounds": 22}, faults=[crash])
    assert (
        launch(scenario, status="completed").summary["x"] == launch.simulate(scenario).summary["x"]
    )


def test_a_crash_ends_the_process_and_starts_another(launch):
    brake = {"kind": "slow", "ms": 10, "stop": 100}
    crash = {"kind": "crash", "agent": "p0", "start": 100, "stop": 110}
    run = launch.start(small(2, run=ENDLESS, faults=[brake, crash]))
    first = run.pids()["agents"]

    wait_until(lambda: run.pids()["agents"]["p0"] != first["p0"], "the restart")
    run.reach_round(200)

    assert not is_alive(first["p0"])
    assert run.pids()["agents"]["p1"] == first["p1"]
    assert "crashing" in (run.folder / "agents/000-p0/agent.log").read_text()


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_an_agent_that_never_returns_ends_the_run_as_stalled(launch, mode):
    crash = {"kind": "crash", "agent": "p1", "start": 0}
    run = launch(small(3, run={"mode": mode, "patience": 300}, faults=[crash]), status="stalled")

    assert run.launcher.returncode == 3
    assert run.summary["lost"] == [{"name": "p1", "round": 0}]
    assert not any(map(is_alive, run.all_pids()))


def test_real_delays_are_at_least_those_asked_for_and_spread_as_asked(launch):
    # Only the lower side is a promise: a busy machine can add to any delay.
    faults = [{"kind": "delay", "ms": 40, "jitter_ms": 20, "links": [["p0", "p1"]]}]
    scenario = small(2, run={"mode": "async", "tol": 0, "max_rounds": 400}, faults=faults)
    delayed, direct = launch(scenario, status="completed").summary["links"]

    assert delayed["delay_mean_ms"] > 38
    assert delayed["delay_max_ms"] > 58
    assert delayed["late"] > direct["late"]


@pytest.mark.slow
def test_without_lock_step_a_frozen_agent_holds_nobody_up_and_catches_up(launch):
    run = launch.start(
        small(3, run={"mode": "async"}, algorithm={"step": 0.02}, faults=[SLOW_START])
    )
    run.reach_round(2)
    frozen = run.pids()["agents"]["p0"]
    os.kill(frozen, signal.SIGSTOP)
    run.reach_round(500)
    os.kill(frozen, signal.SIGCONT)

    assert run.finish("converged").summary["rounds"] > 500


def test_an_idle_agent_does_not_spin(launch):
    run = launch.start(small(2, run=ENDLESS | {"mode": "async", "period_ms": 500}))
    run.reach_round(2)
    agent = psutil.Process(run.pids()["agents"]["p0"])
    before = sum(agent.cpu_times()[:2])
    run.reach_round(6)

    assert sum(agent.cpu_times()[:2]) - before < 0.3  # spinning would burn about 2 s
