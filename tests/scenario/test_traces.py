"""Long contact lists, and a delay or a loss for each link."""

import json
import random
from itertools import chain

import networkx as nx
import numpy as np
import openpyxl
import pytest
import tomli_w

import nashmesh as nm
from nashmesh.engines import Engine
from nashmesh.engines.matrix.solve import solve
from nashmesh.engines.virtual.simulation import Observer, Simulation
from nashmesh.errors import InputError
from nashmesh.plan.plan import load_plan
from nashmesh.scenario import schedules
from nashmesh.scenario.files import toml
from nashmesh.scenario.loading import Source
from nashmesh.sweeps.grid import Grid
from nashmesh_core.protocol.shares import Network
from nashmesh_topology.connectivity import connectivity_interval
from nashmesh_topology.graphs import GraphSequence
from tests.support import oracle
from tests.support.files import saved
from tests.support.harness import actions, lopsided_game, nashmesh, small


def plan_of(**overrides):
    return load_plan(Source(overrides=overrides))


def test_the_connectivity_interval_is_that_of_trying_every_window():
    for seed in range(60):
        dice = random.Random(seed)
        size, period = dice.randint(2, 5), dice.randint(1, 25)
        graphs = [
            [dice.sample(range(size), 2) for _ in range(dice.choice([0, 0, 1, 6]))]
            for _ in range(period)
        ]
        for node in range(size):
            dice.choice(graphs).append([node, (node + 1) % size])

        def is_enough(width, graphs=graphs, size=size):
            windows = (chain(*(graphs * 2)[k : k + width]) for k in range(len(graphs)))
            unions = (nx.DiGraph([*map(tuple, edges)]) for edges in windows)
            return all(len(g) == size and nx.is_strongly_connected(g) for g in unions)

        least = next(filter(is_enough, range(1, period + 1)))
        assert connectivity_interval(Network("schedule", size, True, 0, graphs, 0)) == least, seed


@pytest.fixture
def trace(tmp_path):
    """Over 150,000 rounds."""
    generator = np.random.default_rng(0)
    rounds = np.append(np.repeat(np.arange(3000), 8), 149_999)
    rows = np.column_stack([rounds, generator.integers(4, size=(len(rounds), 2))])
    np.savetxt(path := tmp_path / "trace.csv", rows, "%d", ",", header="round,sender,receiver")
    return path, rows


def test_a_long_trace_is_stored_small_and_opens_replays_and_audits(tmp_path, launch, trace):
    path, rows = trace
    scenario = small(network={"path": str(path)}, run={"tol": 0, "max_rounds": 60})
    run = launch(scenario, status="completed")
    path.unlink()

    assert (run.folder / "scenario.toml").stat().st_size < 60_000
    graphs = GraphSequence(load_plan(Source(str(run.folder / "scenario.toml"))).topology.network)
    stored = np.column_stack(graphs.edges_of_rounds(0, graphs.period))
    assert np.array_equal(stored, np.unique(rows[rows[:, 1] != rows[:, 2]], axis=0))
    assert json.loads(nashmesh("replay", run.folder, "--json").stdout)["replay"]["matches"]
    assert nashmesh("audit", run.folder).returncode == 0


def test_a_sweep_has_the_same_digest_whether_or_not_its_schedule_is_packed(trace, monkeypatch):
    path, _ = trace
    path.write_text(path.read_text().replace("149999", "9999"))
    grid = Grid(Source(overrides={"network.path": str(path)}), {}, 1)
    assert next(grid.plans()).scenario.network.packed
    packed = grid.check(Engine.MATRIX, print)

    monkeypatch.setattr(schedules, "_MOST_SPELLED_OUT", 10**9)
    assert grid.check(Engine.MATRIX, print) == packed


def test_a_stored_scenario_that_spells_its_edges_out_opens_at_any_size(tmp_path, monkeypatch):
    names = ['a, ]"', "b"]
    data = {"network": {"graphs": [[names, names[::-1]], []] * 15_000}, "run": {"tol": 0.5}}
    path = saved(tmp_path, tomli_w.dumps(data, multiline_strings=True), "scenario.toml")
    monkeypatch.setattr(toml, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="more than the limit"):
        toml.read_toml(path)
    (tmp_path / "run.json").touch()
    assert toml.read_toml(path) == data


def test_a_damaged_packed_schedule_is_refused():
    with pytest.raises(InputError, match=r"network\.packed: is damaged"):
        plan_of(network={"kind": "schedule", "packed": "eJwDAAAAAAE="})


def test_four_days_of_contacts_among_75_people_run_with_keys_alone(tmp_path):
    dice = random.Random(1)
    people = sorted(dice.sample(range(1000, 2000), 75))
    ward = {person: dice.choice(["MED", "NUR", "PAT", "ADM"]) for person in people}
    times = sorted(
        t for _ in range(50_000) if (t := 20 * dice.randrange(4 * 4320)) % 86_400 < 54_000
    )
    pairs = (sorted(dice.sample(people, 2)) for _ in times)
    lines = (
        f"{t + 1291597340}\t{i}\t{j}\t{ward[i]}\t{ward[j]}"
        for t, (i, j) in zip(times, pairs, strict=True)
    )
    path, game = saved(tmp_path, "\n".join(lines), "contacts.dat"), lopsided_game(75)
    network = {"path": str(path), "directed": False, "round_s": 20}
    scenario = {"game": game, "network": network, "algorithm": {"name": "relay"}}

    result = nm.run(
        saved(tmp_path, tomli_w.dumps(scenario), "ward.toml"), engine="matrix", out=False
    )
    assert result.status == "converged"
    assert actions(result) == pytest.approx(oracle.equilibrium(game), abs=1e-7)


def parameters(plan, name):
    return {
        (share.index, *fault.recipients): fault.parameters[name]
        for share in plan.agents
        for fault in share.faults.links
    }


def test_round_trip_times_become_each_senders_own_delays(tmp_path, launch):
    path = saved(tmp_path, "0\t0.02\t0.5\n0.06\t0\t0\n0.1\t0.3\t0", "rtt")
    fault = {"kind": "delay", "per_link": {"path": str(path), "unit": "s", "round_trip": True}}
    scenario = small(
        3, faults=[fault], network={"kind": "complete"}, run={"tol": 0, "max_rounds": 5}
    )
    plan = load_plan(Source(data=scenario))
    halves = {(0, 1): 10, (0, 2): 250, (1, 0): 30, (1, 2): 0, (2, 0): 50, (2, 1): 150}

    assert parameters(plan, "ms") == halves
    assert "1 link with 0 will have no delay" in plan.warnings()[0]
    run = launch(scenario, "virtual", status="completed")
    path.unlink()
    felt = {
        (int(link["from"][1]), int(link["to"][1])): link["delay_mean_ms"]
        for link in run.summary["links"]
    }
    assert felt == pytest.approx(halves)
    assert nashmesh("audit", run.folder).returncode == 0


def test_a_maps_distances_become_delays_at_the_speed_of_light_in_fibre(tmp_path):
    graph = nx.Graph([("pole", "equator", {"length": 800}), ("equator", "nowhere", {"length": 20})])
    graph.add_node("pole", Latitude=90.0, Longitude=0.0)
    graph.add_node("equator", Latitude=0.0, Longitude=33.0)
    nx.write_gml(graph, path := tmp_path / "map.gml")

    def delays(**keys):
        faults = [{"kind": "delay", "per_link": {"unit": "km", **keys}}]
        return parameters(plan_of(network={"path": str(path)}, faults=faults), "ms")

    assert delays(column="length") == {(0, 1): 4, (1, 0): 4, (1, 2): 0.1, (2, 1): 0.1}
    with pytest.raises(InputError, match=r"per_link.missing: .*2 links, such as from 'equator'"):
        delays()
    quarter_meridian_km = 10_002
    assert [*delays(missing=400).values()] == pytest.approx(
        [quarter_meridian_km / 200] * 2 + [2] * 2, rel=1e-3
    )


@pytest.mark.parametrize("unit", ["percent", "fraction"])
def test_a_cell_shown_as_a_percentage_is_that_and_no_loss_is_still_a_link(tmp_path, unit):
    book = openpyxl.Workbook()
    for row in ([1, 2, 0], [2, 3, 0.07], [3, 1, 0.5], [2, 1, 0.125]):
        book.active.append(row)
        book.active.cell(book.active.max_row, 3).number_format = "0%"
    book.save(path := tmp_path / "losses.xlsx")
    network = {"path": str(path), "columns": ["sender", "receiver", "loss"]}
    plan = plan_of(network=network, faults=[{"kind": "loss", "per_link": {"unit": unit}}])
    assert parameters(plan, "probability") == {(0, 1): 0, (1, 2): 0.07, (2, 0): 0.5, (1, 0): 0.125}


@pytest.mark.parametrize("burst", [{}, {"burst": 20}])
def test_each_link_loses_its_own_share_alike_on_both_engines(tmp_path, burst):
    path = saved(tmp_path, "from,to,loss\np0,p1,0%\np1,p2,90%\np2,p0,30%\np0,p2,50%")
    fault = {"kind": "loss", "per_link": {"column": "loss", "unit": "percent"}, **burst}
    run = {"tol": 0, "max_rounds": 400}
    keys = {"network": {"path": str(path)}, "algorithm": {"step": 1e-3}, "run": run}
    plan = load_plan(Source(data=small(3, faults=[fault], **keys)))
    (simulation := Simulation(plan, Observer())).run()

    assert parameters(plan, "probability") == {(0, 1): 0, (1, 2): 0.9, (2, 0): 0.3, (0, 2): 0.5}
    assert "not used" not in plan.notes.readings[0]
    for record, (own,) in zip(solve([plan])[0], simulation.lives, strict=True):
        assert record.z == pytest.approx(own.z, abs=1e-12)
    lost = {link.peer: link.lost for link in simulation.lives[0][0].links}
    assert lost[1] == 0 < lost[2] < 400


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "loss"}, "give probability, or per_link"),
        ({"kind": "loss", "per_link": {"unit": "ms"}}, "should be 'fraction' or 'percent'"),
        ({"kind": "delay", "per_link": {}}, "unit: is missing"),
        ({"kind": "delay", "per_link": {"unit": "ms"}}, "the network has no file"),
        ({"kind": "delay", "ms": [1, 2], "links": [["firm-01", "firm-02"]]}, "as many different"),
    ],
)
def test_values_for_each_link_must_be_complete(fault, message):
    with pytest.raises(InputError, match=message):
        plan_of(faults=[fault])
