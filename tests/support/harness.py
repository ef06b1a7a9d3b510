"""Runs the installed command as a user would, and builds the scenarios that tests share."""

import json
import subprocess
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest
import tomli_w

import nashmesh as nm
from nashmesh.engines import Engine
from nashmesh.plan.plan import make_plan
from nashmesh.runner import run_plan
from nashmesh.scenario.keys.model import Scenario
from tests.support.command import COMMAND as COMMAND
from tests.support.command import Command

REPOSITORY = Path(__file__).parents[2]
SLOW_START = {"kind": "slow", "ms": 500, "stop": 10}  # leaves a test time to step in
ENDLESS = {"tol": 0, "max_rounds": 10**8}


def nashmesh(*arguments, cwd=None):
    with Command(*arguments, cwd=cwd) as command:
        outputs = command.communicate()
    return subprocess.CompletedProcess(arguments, command.returncode, *outputs)


def wait_until(condition, what, timeout_s=120):
    """Poll for something that another process does, and return it."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return result


def logged_round(trace):
    rows = trace.read_text().split("\n")[1:-1] if trace.exists() else []
    return max((int(row.split(",")[0]) for row in rows), default=-1)


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@dataclass
class Run:
    launcher: Command | None
    folder: Path
    summary: dict | None = None

    def pids(self):
        path = self.folder / "pids.json"
        wait_until(path.exists, "pids.json")
        return json.loads(path.read_text())

    def all_pids(self):
        pids = self.pids()
        return [*pids["agents"].values(), pids["topology"], pids["coordinator"]]

    def reach_round(self, round_):
        wait_until(lambda: logged_round(self.folder / "trace.csv") >= round_, f"round {round_}")

    def finish(self, status=None):
        output, errors = self.launcher.communicate()
        assert "Traceback" not in errors, errors
        assert output, errors
        self.summary = json.loads(output)
        assert status in (None, self.summary["status"]), self.summary["message"]
        for log in self.folder.rglob("*.log"):
            assert "Traceback" not in log.read_text(), log.read_text()
        return self

    @property
    def x(self):
        return np.concatenate(list(self.summary["x"].values()))

    def estimates(self):
        """Every agent's final z, one in each row."""
        agent_folders = sorted((self.folder / "agents").iterdir())
        records = [max(agent_folder.glob("report-*.json")) for agent_folder in agent_folders]
        return np.array([json.loads(record.read_text())["z"] for record in records])

    def total(self, count):
        return sum(link[count] for link in self.summary["links"])


class Launcher(ExitStack):
    def __init__(self, scratch):
        super().__init__()
        self.scratch = scratch
        self.runs = []

    def start(self, scenario, engine="processes", *arguments):
        folder = self.scratch / f"run-{len(self.runs)}"
        if isinstance(scenario, dict):
            path = folder.with_suffix(".toml")
            path.write_text(tomli_w.dumps(scenario))
            scenario = path
        words = ["run", scenario, "--engine", engine, "--out", folder, "--json", *arguments]
        self.runs.append(Run(self.enter_context(Command(*words)), folder))
        return self.runs[-1]

    def __call__(self, scenario, engine="processes", *arguments, status=None):
        return self.start(scenario, engine, *arguments).finish(status)

    def simulate(self, scenario, status=None):
        """The virtual engine, in this process."""
        plan = make_plan(Scenario.model_validate(scenario))
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        run = Run(None, folder, run_plan(plan, Engine.VIRTUAL, folder, "", lambda _: None))
        assert status in (None, run.summary["status"]), run.summary["message"]
        return run


def quadratic(jacobian, offset, sizes=None, lower=None, upper=None):
    """The `[game]` table, with players p0, p1 and so on."""
    ends = np.cumsum(sizes or [1] * len(offset))
    parts = {"rows": jacobian, "offset": offset, "lower": lower, "upper": upper}
    players = [
        {"name": f"p{index}"}
        | {
            key: np.asarray(value, dtype=float)[stop - size : stop].tolist()
            for key, value in parts.items()
            if value is not None
        }
        for index, (stop, size) in enumerate(zip(ends, np.diff(ends, prepend=0), strict=True))
    ]
    return {"kind": "quadratic", "players": players}


def lopsided_game(players, seed=0):
    """Not symmetric, with blocks of several sizes, and bounds that bind."""
    generator = np.random.default_rng(seed)
    sizes = [1 + index % 3 for index in range(players)]
    n = sum(sizes)
    jacobian = generator.uniform(-1, 1, (n, n))
    owner = np.repeat(range(players), sizes)
    jacobian = np.where(owner[:, None] == owner, (jacobian + jacobian.T) / 2, jacobian)
    jacobian += np.diag(1.5 * np.abs(jacobian).sum(axis=1) + 1)
    offset = generator.uniform(-3, 3, n) * jacobian.diagonal()
    return quadratic(jacobian, offset, sizes, np.full(n, -1.0), generator.uniform(0.5, 4, n))


def lopsided_schedule(players, length=5, seed=0):
    """Unbalanced, and strongly connected only over the whole cycle."""
    generator = np.random.default_rng(seed)
    graphs = [set() for _ in range(length)]
    for node in range(players):
        graphs[node % length].add((node, (node + 1) % players))
    for graph in graphs:
        hub = int(generator.integers(players))
        graph |= {
            (hub, node) for node in range(players) if node != hub and generator.random() < 0.5
        }
    named = [[[f"p{sender}", f"p{to}"] for sender, to in sorted(graph)] for graph in graphs]
    return {"kind": "schedule", "graphs": named}


def firms(cost, margins=(20, 17, 15), **keys):
    """Players a, b and c, whose functions are given their `margin`."""
    keys = {"actions": nm.Box(0, 12)} | keys
    return [
        nm.Player(name, cost, params={"margin": margin}, **keys)
        for name, margin in zip("abc", margins, strict=False)
    ]


def oligopoly(x, margin):
    """With the usual margins, the equilibrium is 7, 4 and 2."""
    return x.own[0] * (x.all.sum() - margin)


def oligopoly_slope(x, margin):
    return x.own + x.all.sum() - margin


def actions(result):
    return np.concatenate(list(result.x.values()))


def small(players=4, **tables):
    return {"game": lopsided_game(players), **tables}


def slow(*values, **options):
    """A case of the second tier."""
    return pytest.param(*values, marks=pytest.mark.slow, **options)
