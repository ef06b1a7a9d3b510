"""A sweep returns stored runs only if the user's code still gives them."""

import functools
import json
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import nashmesh as nm
from nashmesh.api.arguments import source_of
from nashmesh.sweeps.grid import Grid
from tests.support.harness import nashmesh

SHORT = {"step": 0.1, "tol": 0, "max_rounds": 6}
SCENARIO = """
[game]
kind = "python"
file = "game.py"
players = [{name = "a", lower = 0, upper = 10}, {name = "b", lower = 0, upper = 10}]
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch, brief_searches):
    monkeypatch.chdir(tmp_path)
    write(16)


@pytest.fixture
def tasks(monkeypatch):
    """The names of the tasks that are given out. A thread does them, as it is quick to start."""
    names = []

    class Pool(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            names.append(function.__name__)
            return super().submit(function, *arguments)

    @contextmanager
    def workers(_):
        with Pool(1) as pool:
            yield pool, lambda: 1

    monkeypatch.setattr("nashmesh.sweeps.running.local_workers", workers)
    return names


def write(value):
    Path("datum.txt").write_text(repr(value))


def datum():
    return float(Path("datum.txt").read_text())


cached_datum = functools.cache(datum)


def firms(cost=None, **keys):
    keys = {"actions": nm.Box(0, 10)} | keys
    return [nm.Player(name, cost, **keys) for name in "ab"]


def cost(x):
    return x.own * (x.all.sum() - datum())


def slope(x):
    return x.own + x.all.sum() - 16


class Damped:
    def __init__(self, view):
        self.view = view

    def update(self, z, heard):
        v = self.view.mix(z, heard) * datum() / 16
        v[self.view.own] = self.view.descend(v)
        return v


def sweep(game, grid=None, seeds=1, **keys):
    return nm.sweep(game, grid, seeds, workers=1, progress=False, **SHORT | keys)


def figures(table):
    return [(row["status"], row["rounds"], row["residual"], row["error"]) for row in table]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_changed_data_gets_a_folder_of_its_own_and_each_is_found_again(capsys):
    first = sweep(firms(cost))
    stored = contents(first.folder)
    write(12)
    second = sweep(firms(cost), seeds=2)

    assert "stale" in capsys.readouterr().err
    assert second[0]["residual"] == pytest.approx(first[0]["residual"] * 12 / 16)  # it is linear
    assert contents(first.folder) == stored
    for value, table in [(12, second), (16, first)]:
        write(value)
        assert sweep(firms(cost)).folder == table.folder
        (line,) = capsys.readouterr().err.splitlines()
        assert (line.startswith("Read 1 of 1 runs"), "overwrite=True" in line) == (True, True)


@pytest.mark.usefixtures("tasks")
@pytest.mark.parametrize("engine", ["matrix", "virtual"])
@pytest.mark.parametrize(
    "keys",
    [
        {"game": firms(lambda x: x.own * (x.all.sum() - cached_datum()))},
        {"game": firms(gradient=lambda x: x.own + x.all.sum() - datum())},
        {"game": firms(gradient=slope), "grid": {"rule": ["relay", Damped]}},
        {"game": "duopoly", "network": lambda k: [(0, 1), (1, 0)][: 1 + (datum() == 16 or k % 2)]},
        {"game": firms(gradient=lambda x: slope(x) + (x.round == 5) * (datum() - 16) * 10)},
        {"game": firms(gradient=lambda x: slope(x) + (x.own > 5.3) * (datum() - 16))}
        | {"step": "auto", "tol": 1e-8, "max_rounds": 500},
    ],
    ids=["cached", "gradient", "one cell's rule", "network", "late", "near the answer"],
)
@pytest.mark.usefixtures("tasks")
def test_a_change_of_a_millionth_is_seen_in_any_code(keys, engine):
    before = sweep(**keys, engine=engine)
    assert sweep(**keys, engine=engine).folder == before.folder
    write(16 + 1e-6)

    after = sweep(**keys, engine=engine)

    assert after.folder != before.folder
    assert figures(after) == figures(sweep(**keys, engine=engine, out=False))


@pytest.mark.usefixtures("tasks")
@pytest.mark.usefixtures("tasks")
def test_overwrite_replaces_only_the_runs_of_the_present_data():
    first = sweep(firms(cost))
    stored = contents(first.folder)
    write(12)
    second = sweep(firms(cost), seeds=2)

    assert sweep(firms(cost), overwrite=True).folder == second.folder
    assert len(pd.read_csv(second.folder / "results.csv")) == 1
    assert contents(first.folder) == stored


def test_the_command_refuses_a_folder_after_an_imported_module_changes(tmp_path, monkeypatch):
    Path("lib").mkdir()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "lib"), prepend=os.pathsep)
    monkeypatch.syspath_prepend(tmp_path / "lib")
    Path("game.toml").write_text(SCENARIO)
    Path("game.py").write_text("from market import M\ncost = lambda x: x.own * (x.all.sum() - M)")
    Path("lib/market.py").write_text("M = 16")
    arguments = ["sweep", "game.toml", "--seeds=1", "--workers=1", "--set=run.max_rounds=6"]
    assert nashmesh(*arguments, cwd=tmp_path).returncode == 0
    stored = contents(Path("sweep"))
    Path("lib/market.py").write_text("M = 12.0")

    refused = nashmesh(*arguments, cwd=tmp_path)

    assert refused.returncode == 2
    assert ("stale" in refused.stderr, "--overwrite" in refused.stderr) == (True, True)
    assert contents(Path("sweep")) == stored


@pytest.mark.slow
def test_the_check_sees_what_a_clusters_workers_see(tmp_path):
    game = firms(lambda x: x.own * (x.all.sum() - float(os.environ.get("MARGIN", "16"))))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        first = sweep(game, dask=cluster.scheduler_address)
        with cluster.get_client() as client:
            client.run(lambda: os.environ.update(MARGIN="12"))
        second = sweep(game, dask=cluster.scheduler_address)

    assert second[0]["residual"] == pytest.approx(first[0]["residual"] * 12 / 16)


@pytest.mark.usefixtures("tasks")
@pytest.mark.usefixtures("tasks")
def test_a_reversed_set_of_edges_is_another_sweep_and_the_older_name_is_still_found(capsys):
    def ring(edges):
        game = [
            nm.Player(name, gradient=slope, actions=nm.Box(0, ord(name) - 96)) for name in "abc"
        ]
        return {"game": game, "network": lambda _: sorted(edges)}

    forward, backward = ring({(0, 1), (1, 2), (2, 0)}), ring({(1, 0), (2, 1), (0, 2)})
    sources = [source_of(**keys, **SHORT) for keys in (forward, backward)]
    (new, old), (other, same) = (Grid(s, {}, 1, [s]).check(None, print)[1] for s in sources)
    assert (new != other, old == same) == (True, True)

    folder = sweep(**forward).folder.rename(f"runs/sweep-matrix-{old[:12]}").absolute()
    (folder / "sweep.json").write_text((folder / "sweep.json").read_text().replace(new, old))

    assert sweep(**backward).folder.name == f"sweep-matrix-{other[:12]}"
    assert "stale" in capsys.readouterr().err
    assert sweep(**forward).folder == folder
    assert json.loads((folder / "sweep.json").read_text())["digest"] == old


@pytest.mark.usefixtures("tasks")
@pytest.mark.parametrize("engine", ["matrix", "virtual"])
@pytest.mark.usefixtures("tasks")
def test_failed_runs_are_run_again_and_stored_once(engine):
    def fragile(x):
        if x.round == 3 and not Path("mounted").exists():
            raise OSError("no disk")
        return slope(x)

    grid = {"game": {"sound": firms(gradient=slope), "fragile": firms(gradient=fragile)}}
    with pytest.warns(UserWarning, match="2 of 4 runs failed"):
        sweep("default", grid, 2, engine=engine)
    Path("mounted").touch()

    table = sweep("default", grid, 2, engine=engine)

    assert [row["status"] for row in table] == ["completed"] * 4
    assert len(pd.read_csv(table.folder / "results.csv")) == 4
    assert pd.read_csv(table.folder / "curves.csv")["round"].tolist() == [*range(7)] * 4


@pytest.mark.usefixtures("tasks")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.usefixtures("tasks")
def test_random_code_is_read_with_a_notice_unless_the_change_dwarfs_its_noise(capsys):
    game = firms(gradient=lambda x: slope(x) - datum() + 1e-4 * np.random.default_rng().normal())
    first = sweep(game)

    assert sweep(game).folder == first.folder
    assert "cannot be confirmed" in capsys.readouterr().err
    write(12)
    assert sweep(game).folder != first.folder


def test_one_run_is_repeated_for_each_cell_with_code_and_none_for_the_others(tasks):
    grid = {"rule": ["consensus", "relay", Damped]}
    sweep("duopoly", grid, 3)
    tasks.clear()

    assert len(sweep("duopoly", grid, 3)) == 9
    assert tasks == ["_check"]


@pytest.mark.usefixtures("tasks")
@pytest.mark.usefixtures("tasks")
def test_the_rounding_of_another_machine_is_no_change_but_a_millionth_is(monkeypatch):
    def curved(x):
        shift = datum() - 16
        return slope(x) + 0.3 * x.own**2 + shift

    keys = {"game": firms(gradient=curved), "step": "auto", "tol": 1e-8, "max_rounds": 500}
    first = sweep(**keys)
    monkeypatch.setattr("nashmesh.sweeps.witness._machine", lambda: 0)

    for shift, is_same in [(4e-15, True), (1e-6, False)]:
        write(16 + shift)
        assert (sweep(**keys).folder == first.folder) == is_same


@pytest.mark.usefixtures("tasks")
@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.usefixtures("tasks")
def test_a_sweep_without_witnesses_is_held_to_its_curves(mode):
    keys = {"game": firms(cost), "tol": 1e-4, "max_rounds": 500, "mode": mode, "out": "old"}
    first = sweep(**keys)
    Path("old/witnesses.csv").unlink()

    assert figures(sweep(**keys)) == figures(first)
    write(16.01)
    with pytest.raises(nm.InputError, match=r"stale.*overwrite=True"):
        sweep(**keys)
