"""`nashmesh reproduce`: reruns the paper's three convergence figures and two tables.

Each table is a sweep: a run for each of its settings on each random instance of the paper's Cournot
game. The paper's Algorithm 1 is the rule "consensus", and its baseline is "perron", which divides
agent i's step by π_i, its entry in the Perron vector of the mixing matrix. See docs/paper.md.
"""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from nashmesh.engines import Engine
from nashmesh.paths import slug
from nashmesh.plan.plan import load_plan
from nashmesh.report.figures import convergence
from nashmesh.report.series import load_series
from nashmesh.report.style import save
from nashmesh.runner import run_plan
from nashmesh.runs.csv_text import csv_text
from nashmesh.scenario.loading import Source
from nashmesh.sweeps.grid import Grid
from nashmesh.sweeps.running import run_sweep
from nashmesh_core.service.files import write_atomically

TOL = 1e-5  # on the residual. Curvatures are above 10, so this is an error below 1e-6
_FIRMS = 20


class Setting(NamedTuple):
    label: str
    network: str  # "static" or "varying", and then the kind of graph
    rule: str
    step: float
    paper_rounds: float | None  # the number of rounds that the paper reports, if any

    def overrides(self) -> dict[str, Any]:
        variation, kind = self.network.split()
        network = {"kind": kind, "varying": variation == "varying", "weights": "paper"}
        return {
            "network": network,
            "algorithm": {"name": self.rule, "step": self.step, "init": "random"},
        }


def _algorithm_1(network: str, paper_rounds: float) -> Setting:
    return Setting(network, network, "consensus", 5e-4, paper_rounds)


def _comparison(step: float, algorithm_1_rounds: float, baseline_rounds: float) -> list[Setting]:
    """Return the settings that compare Algorithm 1 with the baseline at one step α.

    The baseline also runs with α/m, for m firms, which gives it Algorithm 1's mean step Σ π_i α_i.
    """
    return [
        Setting(
            f"Algorithm 1, α = {step:g}", "varying random", "consensus", step, algorithm_1_rounds
        ),
        Setting(f"perron, α = {step:g}", "varying random", "perron", step, baseline_rounds),
        Setting(f"perron, α = {step:g}/{_FIRMS}", "varying random", "perron", step / _FIRMS, None),
    ]


TABLES = {
    "table-1": [
        _algorithm_1("static random", 28_754),
        _algorithm_1("static ring", 20_173),
        _algorithm_1("static star", 42_298),
        _algorithm_1("varying random", 11_266),
    ],
    "table-2": [*_comparison(5e-4, 10_403.93, 25_358.28), *_comparison(1e-4, 18_045.61, 42_082.22)],
}
FIGURES = {
    "static-topologies": TABLES["table-1"][:3],
    "static-and-varying": TABLES["table-1"][::3],
    "algorithm-1-and-perron": TABLES["table-2"][:3],
}
HEADER = [
    "setting",
    "paper_rounds",
    "mean_rounds",
    "median_rounds",
    "not_converged",
    "median_error",
    "mean_seconds",
]


def reproduce(
    out: Path, instances: int, max_rounds: int, on_progress: Callable[[str, int, int], None]
) -> dict[str, list[list[Any]]]:
    """Write the tables and the figures, and return each table's rows.

    `on_progress` is called with the name of a stage, the work done in it, and its total work.
    """
    common = {"run.tol": TOL, "run.max_rounds": max_rounds}
    rules = {(s.rule, s.step): s.overrides()["algorithm"] for s in TABLES["table-2"]}
    axes = {
        "table-1": {"network": [setting.overrides()["network"] for setting in TABLES["table-1"]]},
        "table-2": {"algorithm": list(rules.values())},
    }
    tables = {}
    for name, settings in TABLES.items():
        grid = Grid(Source("paper", common), axes[name], instances)
        progress = partial(_report, on_progress, name, len(grid) * instances)
        folder, again = out / f"{name}-sweep", "Give --out a new folder to run them again"
        cells = run_sweep(grid, folder, Engine.MATRIX, progress, how_to_repeat=again).cells
        tables[name] = [
            [
                s.label,
                s.paper_rounds,
                c.mean_rounds,
                c.rounds.median,
                c.not_converged,
                c.error.median,
                c.mean_seconds,
            ]
            for s, c in zip(settings, cells, strict=True)
        ]
        write_atomically(out / f"{name}.csv", csv_text([HEADER, *tables[name]]))

    for done, (name, settings) in enumerate(FIGURES.items()):
        on_progress("figures", done, len(FIGURES))
        runs = [load_series(_first_instance(s, common, out), s.label) for s in settings]
        picture = convergence(runs, against_time=False, measures=["error", "change"])
        for suffix in ("pdf", "png"):
            save(picture, out / f"{name}.{suffix}")
    on_progress("figures", len(FIGURES), len(FIGURES))
    return tables


def _report(
    on_progress: Callable[[str, int, int], None], stage: str, total: int, done: int
) -> None:
    on_progress(stage, done, total)


def _first_instance(setting: Setting, common: dict[str, Any], out: Path) -> Path:
    """Return the folder of one run of the setting, for a figure. A finished run is reused."""
    path = out / "runs" / slug(f"{setting.network} {setting.rule} {setting.step:.0e}")
    if not (path / "summary.json").exists():
        shutil.rmtree(path, ignore_errors=True)  # what an interrupted attempt left
        plan = load_plan(Source("paper", common | setting.overrides()))
        if run_plan(plan, Engine.MATRIX, path, "", lambda _: None)["status"] == "interrupted":
            shutil.rmtree(path)
            raise KeyboardInterrupt
    return path
