"""What each fault means, on the virtual engine."""

import itertools

import numpy as np
import pytest

from nashmesh_agent.faults.link import FaultyLink
from nashmesh_agent.faults.packet import Packet
from nashmesh_core.protocol.shares import LinkFault
from tests.support import oracle
from tests.support.harness import lopsided_schedule, quadratic, small

MODES = pytest.mark.parametrize("mode", ["sync", "async"])


def pair(mode, rounds, *faults, **run):
    game = quadratic([[2, 1], [1, 2]], [-16, -16])
    run = {"mode": mode, "tol": 0, "max_rounds": rounds, **run}
    return {"game": game, "network": {"kind": "complete"}, "run": run, "faults": list(faults)}


def through(kind, count=20_000, **parameters):
    link = FaultyLink([LinkFault(0, None, kind, parameters, None, seed=1)], recipient=0)
    packets = [Packet(bytes(8), 100, [0.0], lock_step=False) for _ in range(count)]
    for round_, packet in enumerate(packets):
        link.apply(packet, round_)
    return packets


@pytest.mark.parametrize(("burst", "mean_burst"), [(None, 1 / 0.7), (6, 6)])
def test_loss_has_the_asked_rate_and_burst_length(burst, mean_burst):
    lost = [not packet.departures for packet in through("loss", probability=0.3, burst=burst)]
    bursts = [len(list(run)) for is_lost, run in itertools.groupby(lost) if is_lost]
    assert np.mean(lost) == pytest.approx(0.3, abs=0.02)
    assert np.mean(bursts) == pytest.approx(mean_burst, rel=0.08)


@pytest.mark.parametrize(
    ("distribution", "jitter_ms", "median_ms", "top_percentile_ms"),
    [
        ("uniform", 0, 10, 10),
        ("uniform", 4, 10, 13.92),
        ("exponential", 0, 10 * np.log(2), 10 * np.log(100)),
        ("pareto", 0, 5 * np.sqrt(2), 50),
    ],
)
def test_delays_follow_their_distribution(distribution, jitter_ms, median_ms, top_percentile_ms):
    packets = through("delay", ms=10, jitter_ms=jitter_ms, distribution=distribution)
    delays_ms = [1000 * packet.departures[0] for packet in packets]
    assert np.mean(delays_ms) == pytest.approx(10, rel=0.03)
    assert np.percentile(delays_ms, [50, 99]) == pytest.approx(
        [median_ms, top_percentile_ms], rel=0.1
    )


def test_noise_has_the_asked_spread():
    values = [np.frombuffer(packet.z)[0] for packet in through("noise", 5000, std=0.5)]
    assert (np.mean(values), np.std(values)) == pytest.approx((0, 0.5), abs=0.02)


@pytest.mark.parametrize("weights", ["uniform", "paper"])
def test_in_lock_step_a_lost_message_is_a_missing_edge(launch, weights):
    scenario = small(4, algorithm={"step": 0.02}, run={"tol": 0, "max_rounds": 60})
    scenario["network"] = lopsided_schedule(4) | {"weights": weights}
    scenario["faults"] = [
        {"kind": "loss", "probability": 1, "links": [["p0", "p1"]], "start": 3, "stop": 17},
        {"kind": "loss", "probability": 1, "agent": "p2", "start": 20, "stop": 31},
        {"kind": "partition", "groups": [["p0", "p3"]], "one_way": True, "start": 35, "stop": 50},
        {"kind": "delay", "ms": 9, "jitter_ms": 9},
        {"kind": "duplicate", "probability": 0.5},
        {"kind": "bandwidth", "bytes_per_second": 500},
        {"kind": "slow", "agent": "p1", "ms": 40},
    ]

    def delivered(sender, receiver, k):
        return not (
            ((sender, receiver) == (0, 1) and 3 <= k < 17)
            or (2 in (sender, receiver) and 20 <= k < 31)
            or (sender in (0, 3) and receiver in (1, 2) and 35 <= k < 50)
        )

    expected = oracle.algorithm_1(scenario, [0.02] * 4, 60, delivered)
    assert np.abs(launch.simulate(scenario, "completed").estimates() - expected).max() < 1e-12


@MODES
def test_the_counts_of_a_link_add_up(launch, mode):
    loss = {"kind": "loss", "probability": 0.25, "links": [["p0", "p1"]]}
    run = launch.simulate(pair(mode, 4000, loss, {"kind": "duplicate", "probability": 0.1}))
    lossy, clean = run.summary["links"]

    assert (lossy["from"], lossy["to"], clean["lost"]) == ("p0", "p1", 0)
    assert lossy["lost"] / lossy["sent"] == pytest.approx(0.25, abs=0.025)
    for link in (lossy, clean):
        assert link["received"] == pytest.approx(link["sent"] - link["lost"], abs=1)
        assert link["duplicated"] / link["received"] == pytest.approx(0.1, abs=0.02)


def test_reordered_and_stale_estimates_are_counted_late_and_never_mixed(launch):
    delay = {"kind": "delay", "ms": 30, "distribution": "exponential"}
    run = launch.simulate(pair("async", 2000, delay, max_staleness=4))
    for link in run.summary["links"]:
        assert link["late"] > 0.3 * link["received"]
        assert link["staleness_max"] == 4
        assert link["delay_mean_ms"] == pytest.approx(30, rel=0.1)


@MODES
def test_a_bandwidth_cap_is_what_gets_through(launch, mode):
    run = launch.simulate(pair(mode, 2000, {"kind": "bandwidth", "bytes_per_second": 5000}))
    link = run.summary["links"][0]
    assert link["bytes"] / run.summary["simulated_seconds"] == pytest.approx(5000, rel=0.02)
    assert (link["lost"] > 0) == (mode == "async")


@pytest.mark.parametrize(("mode", "round_ms"), [("sync", 50), ("async", 5)])
def test_a_slow_agent_holds_up_the_others_only_in_lock_step(launch, mode, round_ms):
    run = launch.simulate(pair(mode, 200, {"kind": "slow", "agent": "p1", "ms": 50}))
    assert run.summary["simulated_seconds"] == pytest.approx(200 * round_ms / 1000, rel=0.02)


@MODES
@pytest.mark.parametrize(("kind", "restarts"), [("pause", 0), ("crash", 1)])
def test_an_absent_agent_is_silent_for_its_window(launch, mode, kind, restarts):
    run = launch.simulate(pair(mode, 300, {"kind": kind, "agent": "p0", "start": 20, "stop": 120}))
    assert run.summary["links"][0]["sent"] == pytest.approx(200, abs=3)
    assert run.summary["players"]["p0"]["restarts"] == restarts
    assert run.x == pytest.approx([16 / 3] * 2)


@MODES
def test_a_rejoining_agent_does_not_undo_the_others_progress(launch, mode):
    crash = {"kind": "crash", "agent": "p0", "start": 200, "stop": 210}
    assert launch.simulate(pair(mode, 214, crash)).summary["error"] < 1e-9


@MODES
def test_when_everyone_crashes_they_start_over(launch, mode):
    scenario = small(3, run={"mode": mode}, faults=[{"kind": "crash", "start": 5, "stop": 9}])
    assert launch.simulate(scenario, "converged").summary["rounds"] > 109


@MODES
@pytest.mark.parametrize("one_way", [False, True])
def test_nobody_declares_convergence_while_a_partition_lasts(launch, mode, one_way):
    # The two sides do not interact, so each has every local reason to think it is done.
    game = quadratic(np.kron(np.eye(2), [[2, 1], [1, 2]]), [-3] * 4)
    partition = {"kind": "partition", "groups": [["p0", "p1"]], "one_way": one_way, "start": 3}
    scenario = {"game": game, "network": {"kind": "complete"}, "run": {"mode": mode}}

    impatient = {"run": {"mode": mode, "patience": 300}}
    endless = launch.simulate(scenario | impatient | {"faults": [partition]}, "stalled")
    healed = launch.simulate(scenario | {"faults": [partition | {"stop": 2500}]}, "converged")

    assert "network is cut" in endless.summary["message"]
    assert healed.summary["rounds"] > 2500


@MODES
@pytest.mark.parametrize("kind", ["complete", "ring"])
def test_an_agent_that_never_returns_gives_an_honest_verdict(launch, mode, kind):
    crash = {"kind": "crash", "agent": "p1", "start": 2}
    scenario = small(run={"mode": mode, "patience": 400}, network={"kind": kind}, faults=[crash])
    run = launch.simulate(scenario, "stalled")

    assert run.summary["lost"] == [{"name": "p1", "round": 2}]
    assert "'p1' in round 2" in run.summary["message"]
    if kind == "complete":  # the survivors solve the game in which p1 is frozen
        frozen = scenario["game"]["players"][1]
        frozen["lower"] = frozen["upper"] = run.summary["x"]["p1"]
        assert run.x == pytest.approx(oracle.equilibrium(scenario["game"]), abs=1e-8)
        assert run.summary["survivors_residual"] < 1e-8 < run.summary["residual"]


def test_a_run_does_not_end_before_a_planned_fault_has_begun(launch):
    noise = {"kind": "noise", "std": 1, "start": 500, "stop": 502}
    run = launch.simulate(small(2, faults=[noise, {"kind": "crash", "start": 10**6}]), "converged")
    assert 510 < run.summary["rounds"] < 700


def test_one_fast_agent_on_a_long_ring_does_not_run_out_of_hearing(launch):
    slow = [{"kind": "slow", "agent": f"firm-{firm:02}", "ms": 40} for firm in range(2, 11)]
    scenario = {"game": {"firms": 10}, "network": {"kind": "ring"}, "faults": slow}
    launch.simulate(scenario | {"run": {"mode": "async", "tol": 1e-3}}, "converged")


def test_a_topology_service_that_never_returns_is_named(launch):
    crash = {"kind": "crash", "service": "topology", "start": 10}
    run = launch.simulate(small(faults=[crash]), "stalled")
    assert "round 10" in run.summary["message"]
    assert "topology service" in run.summary["message"]


@MODES
@pytest.mark.parametrize(("kind", "key"), [("noise", "std"), ("quantise", "resolution")])
def test_distortion_reports_a_floor_that_scales_with_it(launch, mode, kind, key):
    runs = [
        launch.simulate(
            small(3, run={"mode": mode, "patience": 200}, faults=[{"kind": kind, key: size}]),
            "stalled",
        )
        for size in (1e-2, 1e-5)
    ]
    coarse, fine = (run.summary["floor"]["error"] for run in runs)
    assert 1e-4 < coarse < 1e-1
    assert 1e-7 < fine < 1e-4
    assert "floor" in runs[0].summary["message"]


@MODES
def test_an_hour_of_delay_is_simulated_and_one_seed_gives_one_result(launch, mode):
    faults = [
        {"kind": "delay", "ms": 3_600_000, "jitter_ms": 1e6},
        {"kind": "loss", "probability": 0.2},
    ]
    scenario = small(2, run={"mode": mode}, faults=faults)
    first, second = (launch.simulate(scenario, "converged").summary for _ in "12")
    other = launch.simulate(scenario | {"seed": 2}).summary

    assert first["simulated_seconds"] > 5 * 3600
    incidental = dict.fromkeys(["seconds", "check_seconds", "folder"])
    assert first | incidental == second | incidental
    assert other["links"] != first["links"]
