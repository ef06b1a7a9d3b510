"""Sweeps, curves and plots from Python, and a cell that is run again."""

import gc
import os
import pty
import signal
import subprocess
import sys
import threading
from pathlib import Path

import nbclient
import nbformat
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import nashmesh as nm
from tests.support.harness import REPOSITORY, firms, oligopoly_slope, wait_until

pytestmark = pytest.mark.usefixtures("in_a_scratch_folder", "brief_searches")

GAME = firms(None, gradient=oligopoly_slope)
SOLUTION = [7, 4, 2]

SCRIPT = """
import os, signal, time
import nashmesh as nm

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none

def slope(x, margin):
    return x.own + x.all.sum() - margin if "own" in {"own", "all", "others", "total"} else 0

class Lazy:
    def __init__(self, view):
        self.view = view

    def update(self, z, heard):
        while self.view.round == 20 and os.path.exists("hold"):
            time.sleep(0.05)
        v = (z + self.view.mix(z, heard)) / 2
        v[self.view.own] = self.view.descend(v)
        return v

print("started")
game = [nm.Player(name, gradient=slope, params={"margin": 9}) for name in "ab"]
print(nm.sweep(game, {"rule": ["relay", Lazy]}, seeds=3, tol=0, max_rounds=30, workers=1))
"""


def new_axes():
    return Figure().subplots()


def test_a_sweep_gives_what_single_runs_do_as_a_table_for_pandas():
    networks = {"ring": nx.cycle_graph(3, nx.DiGraph), "any": "random"}
    common = {"faults": [{"kind": "loss", "probability": 0.3}], "tol": 1e-5, "out": False}
    table = nm.sweep(GAME, {"network": networks, "algorithm.decay": [0, 0.01]}, 2, **common)
    frame, curves = pd.DataFrame(table), pd.DataFrame(table.curves())
    single = nm.run(GAME, network=networks["ring"], seed=2, engine="matrix", **common)

    assert frame.groupby(["network", "algorithm.decay"]).size().tolist() == [2] * 4
    assert (table["status"] == "converged").all()
    row = frame.query("network == 'ring' and `algorithm.decay` == 0 and seed == 2").iloc[0]
    assert (row["rounds"], row["error"]) == (single.rounds, single.error)
    own = curves.query("network == 'ring' and `algorithm.decay` == 0 and seed == 2")
    same = pd.DataFrame(single.curves()).set_index("round").loc[own["round"]]
    assert own["round"].iloc[[0, -1]].tolist() == [0, single.rounds]
    for column in ("error", "residual", "payload_bytes", "gradient_evaluations"):
        assert own[column].tolist() == pytest.approx(same[column].tolist(), rel=1e-4, abs=1e-9)
    assert (table.folder, [*Path().iterdir()]) == (None, [])
    assert repr(table) == "<Sweep: 8 runs of 4 combinations; 8 converged>"


@pytest.mark.parametrize("engine", ["matrix", "virtual"])
def test_a_sweeps_plot_has_the_median_and_a_band_for_each_combination(engine):
    keys = {"tol": 0, "max_rounds": 14, "engine": engine, "settings": {"game.firms": 4}}
    table = nm.sweep("default", {"rule": ["consensus", "heavy-ball"]}, seeds=3, workers=1, **keys)
    axes, curves = table.plot(ax=new_axes()), pd.DataFrame(table.curves())

    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        "consensus",
        "heavy-ball",
    ]
    assert (len(axes.collections), axes.get_yscale()) == (2, "log")
    ends = curves.query("round == 14").groupby("rule")
    assert [line.get_ydata()[-1] for line in axes.lines] == pytest.approx(ends["error"].median())
    assert ends["gradient_evaluations"].median().tolist() == [4 * 14] * 2
    assert table.plot(x="payload_bytes", ax=new_axes()).lines[0].get_xdata()[-1] > 1000


def test_a_script_without_a_guard_is_stopped_by_ctrl_c_and_resumes_in_a_new_python():
    Path("study.py").write_text(SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}

    def start(hash_seed):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.Popen([sys.executable, "study.py"], env=environment, **pipes)

    def rows():
        return [
            row
            for path in Path().glob("runs/*/results.csv")
            for row in path.read_text().splitlines()
        ]

    Path("hold").touch()
    first = start("1")
    wait_until(lambda: len(rows()) > 1, "a row")
    first.send_signal(signal.SIGINT)
    assert "Make the same call to resume" in first.communicate()[1]
    before = rows()
    Path("hold").unlink()
    output, _ = start("2").communicate()

    assert len(before) < len(rows()) == 7
    assert rows()[: len(before)] == before
    assert output == "started\n<Sweep: 6 runs of 2 combinations; 0 converged>\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": {"rules": ["relay"]}}, "'rules' is no argument of run.*Did you mean 'rule'"),
        ({"grid": {"rule": "relay"}}, "'rule' should have a list of values"),
        ({"grid": {"rule": ["relay", "rely"]}}, "cannot be 'rely'"),
        ({"grid": {"seed": [1, 2]}}, "give seeds=N instead"),
        ({"seeds": [1, 2]}, "seeds should be a number"),
        ({"steps": 0.1}, "takes no argument 'steps'. Did you mean 'step'"),
        ({"engine": "processes"}, 'Give engine="matrix" or virtual'),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(arguments, message):
    with pytest.raises(nm.InputError, match=message):
        nm.sweep("duopoly", **arguments)
    assert [*Path().iterdir()] == []


def test_curves_count_on_across_a_crash_and_have_a_time_without_delays():
    crash = {"kind": "crash", "agent": "b", "start": 10, "stop": 20}
    result = nm.run(GAME, faults=[crash], tol=0, max_rounds=50, engine="virtual")
    curves, trace = result.curves(), result.trace()
    x = np.sort(trace[trace["round"] == 5], order="agent")["z"].diagonal()

    assert curves[5]["error"] == pytest.approx(np.abs(x - SOLUTION).max(), abs=1e-9)
    for count in ("payload_bytes", "gradient_evaluations"):
        assert curves[-1][count] == result.summary[count]
    assert (np.diff(curves["seconds"]) > 0).all()


def test_runs_are_overlaid_on_the_users_axes_and_names_stay_text():
    players = [nm.Player(name, gradient=lambda x: 2 * x.own + x.total - 4) for name in ("<b>", "c")]
    first, second = (nm.run(players, rule=rule, engine="matrix") for rule in ("consensus", "relay"))
    axes = new_axes()

    assert first.plot(second, x="gradient_evaluations", ax=axes) is axes
    second.plot(y="residual", label="_in $ and $", ax=axes).figure.savefig("figure.png")
    assert [text.get_text().strip() for text in axes.get_legend().get_texts()] == [
        *("consensus", "relay", r"_in \$ and \$")
    ]
    assert axes.lines[0].get_xdata()[-1] == first.summary["gradient_evaluations"]
    assert len(repr(first)) < 100
    assert "<td>&lt;b&gt;</td>" in first._repr_html_()
    with pytest.raises(nm.InputError, match=r"x cannot be 'bytes'.*payload_bytes"):
        first.plot(x="bytes")


def test_a_run_is_overwritten_only_on_request_and_never_with_the_users_files():
    def run(**keys):
        return nm.run("duopoly", engine="virtual", out="mine", **keys)

    first = run(tol=1e-3)
    with pytest.raises(nm.InputError, match="add overwrite=True"):
        run()
    assert run(overwrite=True).rounds == nm.load("mine").rounds > first.rounds
    with pytest.raises(nm.InputError, match="has been overwritten"):
        first.trace()

    Path("mine/notes.txt").write_text("mine")
    with pytest.raises(nm.InputError, match=r"also holds 'notes\.txt'"):
        run(overwrite=True)
    assert nm.load("mine").converged


def test_a_run_that_keeps_no_folder_still_has_its_curves():
    result = nm.run("duopoly", engine="virtual", out=False)
    folder = result.folder

    assert result.curves()[-1]["error"] == result.error
    del result
    gc.collect()
    assert ([*Path().iterdir()], folder.exists()) == ([], False)


def test_an_interrupted_run_returns_and_warns():
    def interrupt():
        wait_until(Path("run/trace.csv").exists, "the trace")
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt).start()
    with pytest.warns(UserWarning, match="interrupted after .* rounds"):
        result = nm.run("duopoly", tol=0, max_rounds=10**8, engine="virtual", out="run")
    assert result.status == "interrupted"


def test_progress_is_shown_in_a_terminal_and_nowhere_else():
    command = [sys.executable, "-c", "import nashmesh as nm; nm.run('duopoly', engine='virtual')"]
    terminal, its_end = pty.openpty()
    subprocess.run(command, stderr=its_end, check=True, env=os.environ | {"TERM": "xterm"})

    assert b"2 agents" in os.read(terminal, 4096)
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""


@pytest.mark.slow
def test_the_tutorials_notebook_runs_and_leaves_its_figures_and_no_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # so that the kernel chooses its own
    notebook = nbformat.read(REPOSITORY / "examples/tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), kernel_name="python3")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]

    assert sum("image/png" in data for data in shown) == 2
    assert any("<td>north</td><td>[7.]</td>" in data.get("text/html", "") for data in shown)
    assert [output for output in outputs if output.get("name") == "stderr"] == []
    assert [*tmp_path.iterdir()] == []
