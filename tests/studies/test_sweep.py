import json
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

from tests.support.command import Command
from tests.support.harness import COMMAND, is_alive, nashmesh, wait_until

GRID = [
    *["--set=game.firms=3", "--set=run.max_rounds=600", "--set=faults.0.kind=loss"],
    *["--grid=algorithm.step=0.05,1e-4", "--grid=faults.0.probability=0,0.5"],
]
FIGURES = ["cell", "repeat", "seed", "status", "rounds", "residual", "error"]


def results(folder):
    return pd.read_csv(folder / "results.csv").sort_values(["cell", "repeat"], ignore_index=True)


def test_a_sweep_gives_a_tidy_table_and_the_same_on_a_dask_cluster(tmp_path, launch):
    local = nashmesh("sweep", *GRID, "--seeds=3", "--out", tmp_path / "local")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        address = cluster.scheduler_address
        remote = nashmesh(
            "sweep", *GRID, "--seeds=3", "--out", tmp_path / "dask", "--dask", address
        )

    assert (local.returncode, remote.returncode) == (0, 0), local.stderr + remote.stderr
    table = results(tmp_path / "local")
    assert table[FIGURES].equals(results(tmp_path / "dask")[FIGURES])
    assert list(table["status"]) == ["converged"] * 6 + ["max_rounds"] * 6

    summary = pd.read_csv(tmp_path / "local/summary.csv")
    assert list(summary["not_converged"]) == [0, 0, 1, 1]
    assert list(summary["rounds_median"]) == [
        *table.groupby("cell")["rounds"].median()[:2],
        *[float("inf")] * 2,
    ]
    assert (tmp_path / "local/summary.png").read_bytes().startswith(b"\x89PNG")

    last = {
        "seed": 3,
        "game": {"firms": 3},
        "algorithm": {"step": 1e-4},
        "run": {"max_rounds": 600},
    }
    alone = launch.simulate(last | {"faults": [{"kind": "loss", "probability": 0.5}]})
    assert table["error"].iloc[-1] == pytest.approx(alone.summary["error"], rel=1e-10)


@pytest.mark.slow
def test_a_killed_sweep_resumes_with_nothing_lost_or_repeated(tmp_path):
    arguments = ["sweep", "duopoly", "--set=run.mode=async", "--out", tmp_path]
    path = tmp_path / "results.csv"
    with Command(*arguments, "--seeds=100000") as first:
        wait_until(lambda: path.exists() and path.read_text().count("\n") > 8, "some rows")
        workers = [child.pid for child in psutil.Process(first.pid).children()]
        first.kill()
    wait_until(lambda: not any(map(is_alive, workers)), "the workers to end")
    *kept, torn = path.read_text().splitlines(keepends=True)
    path.write_text("".join(kept) + torn[:9])
    seeds = max(int(line.split(",")[1]) for line in [*kept[1:], torn]) + 6

    assert "virtual engine" in nashmesh(*arguments, f"--seeds={seeds}").stdout
    assert path.read_text().startswith("".join(kept))
    assert list(results(tmp_path)["repeat"]) == list(range(seeds))

    other = nashmesh(*arguments, "--set=run.tol=1e-3")
    assert (other.returncode, "another scenario" in other.stderr) == (2, True)


def test_a_scheduler_without_nashmesh_is_named_on_connecting(tmp_path):
    start = "import sys; sys.modules['nashmesh'] = None; import dask.cli; dask.cli.run_cli()"
    found = tmp_path / "scheduler.json"
    options = ["--host=127.0.0.1", "--port=0", "--no-dashboard", f"--scheduler-file={found}"]
    options.append("--dashboard-address=127.0.0.1:0")
    with subprocess.Popen([sys.executable, "-c", start, "scheduler", *options]) as scheduler:
        try:
            wait_until(lambda: found.exists() and found.read_text().endswith("}"), "the scheduler")
            address = json.loads(found.read_text())["address"]
            result = nashmesh("sweep", "duopoly", "--dask", address, cwd=tmp_path)
        finally:
            scheduler.kill()

    (line,) = result.stderr.strip().splitlines()
    assert (result.returncode, "the scheduler lacks nashmesh" in line) == (2, True)


def test_a_bad_cell_is_refused_before_anything_runs(tmp_path):
    result = nashmesh("sweep", "--grid", "network.kind=ring,stra", cwd=tmp_path)
    assert (result.returncode, "Did you mean 'star'" in result.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_reproduce_writes_the_papers_figures_and_tables(tmp_path):
    result = nashmesh("reproduce", "--instances=1", "--max-rounds=6000", "--out", tmp_path)

    assert result.returncode == 0, result.stderr
    assert len(list(tmp_path.glob("*.pdf"))) == len(list(tmp_path.glob("*.png"))) == 3
    first, second = (pd.read_csv(tmp_path / f"table-{number}.csv") for number in "12")
    assert list(first["paper_rounds"]) == [28754, 20173, 42298, 11266]
    assert list(second["not_converged"]) == [1, 0, 1, 1, 1, 1]  # only perron at 5e-4 is that quick


@pytest.mark.slow
def test_a_cluster_that_goes_away_ends_the_sweep_in_words(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    arguments = ["sweep", "duopoly", "--seeds=100000", "--out", tmp_path / "out", "--dask"]
    path = tmp_path / "out/results.csv"
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        command = [*COMMAND, *arguments, cluster.scheduler_address]
        sweeper = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        wait_until(lambda: path.exists() and path.read_text().count("\n") > 8, "some rows")
    _, errors = sweeper.communicate()

    assert (sweeper.returncode, "Traceback" in errors) == (4, False), errors
    assert "Repeat the command to resume" in errors
    assert set(results(tmp_path / "out")["status"]) == {"converged"}
