"""The grid of a sweep, which says what is run.

Each *axis* is a scenario key with a list of values, and a *cell* is one combination of values. Each
cell is run `seeds` times: *repeat* r has the scenario's seed plus r.
"""

import hashlib
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from nashmesh.engines import Engine
from nashmesh.engines.matrix import solve
from nashmesh.errors import InputError
from nashmesh.limits import MAX_SWEEP_CELLS, MAX_SWEEP_RUNS
from nashmesh.plan.plan import Plan, load_plan
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.keys.model import Scenario
from nashmesh.scenario.loading import Source
from nashmesh.scenario.overrides import parse_value
from nashmesh.scenario.schedules import spelled_out
from nashmesh.sweeps.fingerprint import fingerprint
from nashmesh.sweeps.task import has_user_code
from nashmesh.wording import either, option, tell
from nashmesh_topology.schedule import unpacked

_FORMAT_1_ROUNDS = 10_000


@dataclass(frozen=True)
class Grid:
    source: Source
    axes: dict[str, list[Any]]
    seeds: int
    sources: list[Source] | None = None
    """Each cell's source, where the axes hold labels and not the values of scenario keys."""
    redraws: dict[int, Callable[[int], Source]] = field(default_factory=dict)
    """For each cell whose game is drawn from the seed, its source as a function of that seed."""

    def __post_init__(self) -> None:
        if "seed" in self.axes:
            raise InputError(
                f"{either('grid', '--grid')} seed: give {either('seeds=N', '--seeds N')} instead. "
                "They count up from the scenario's."
            )
        if len(self) > MAX_SWEEP_CELLS or len(self) * self.seeds > MAX_SWEEP_RUNS:
            raise InputError(
                f"{len(self):,} combinations times {self.seeds:,} seeds is over the limit of "
                f"{MAX_SWEEP_CELLS:,} combinations or {MAX_SWEEP_RUNS:,} runs. Split the sweep."
            )

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def cells(self) -> list[dict[str, Any]]:
        """Return each combination of values. The last key changes fastest."""
        return [
            dict(zip(self.axes, values, strict=True)) for values in product(*self.axes.values())
        ]

    def plans(self) -> Iterator[Plan]:
        if self.sources is not None:
            yield from map(load_plan, self.sources)
            return
        flags = "--set or --grid" if self.source.overrides else "--grid"
        for cell in self.cells():
            overrides = {**self.source.overrides, **cell}
            yield load_plan(replace(self.source, overrides=overrides, flags=flags))

    def scenario_of(self, cell: int, first: Scenario, repeat: int) -> Scenario:
        """Return the scenario of one run, given that of the cell's first."""
        seed = first.seed + repeat
        if repeat and cell in self.redraws:
            return self.redraws[cell](seed).load()
        return first.model_copy(update={"seed": seed})

    def check(
        self, engine: Engine | None, warn: Callable[[str], None], is_quiet: bool = False
    ) -> tuple[Engine, list[str], dict[int, Scenario]]:
        """Plan every cell, so that a bad one is refused before anything runs. Return three things.

        They are the engine to use; the digest of all the cells' scenarios, in its present form and
        then an older one; and by cell, the scenarios with a user's code, which can depend on more
        than a digest covers.
        """
        if engine in (Engine.PROCESSES, Engine.CONTAINERS):
            raise InputError(
                f"A sweep uses all cores already. Give {option('engine', 'matrix')} or virtual."
            )
        digests = {False: hashlib.sha256(), True: hashlib.sha256()}
        fastest, notes, with_code = Engine.MATRIX, Notes(), {}
        for cell, plan in enumerate(self.plans()):
            text = _as_in_format_1(plan).model_dump_json(exclude_defaults=True)
            for is_old, digest in digests.items():
                digest.update(
                    (text if self.sources is None else fingerprint(text, is_old)).encode()
                )
                digest.update(b"drawn from the seed" if cell in self.redraws else b"")
            if has_user_code(plan):
                with_code[cell] = plan.scenario
            notes.readings += plan.notes.readings
            notes.warnings += plan.warnings()
            if engine is Engine.MATRIX:
                solve.check(plan)
            elif solve.obstacle(plan):
                fastest = Engine.VIRTUAL
        tell([] if is_quiet else notes.readings, notes.warnings, warn)
        return engine or fastest, [digest.hexdigest() for digest in digests.values()], with_code


def _as_in_format_1(plan: Plan) -> Scenario:
    """Return the scenario as format 1 wrote it, so that stored sweeps keep their digests.

    That format had no `network.places` and no packed schedules.
    """
    table = plan.scenario.network.model_copy(update={"places": None})
    if table.packed is not None and (schedule := unpacked(table.packed)).period <= _FORMAT_1_ROUNDS:
        table = spelled_out(table, schedule, plan.game.names)
    return plan.scenario.model_copy(update={"network": table})


def parse_axes(arguments: list[str]) -> dict[str, list[Any]]:
    """Turn arguments such as "run.tol=1e-3,1e-6" into lists of values, by key."""
    axes: dict[str, list[Any]] = {}
    for argument in arguments:
        key, _, text = (part.strip() for part in argument.partition("="))
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(word) for word in text.split(",")]
        if not (key and values) or key in axes:
            raise InputError(
                f"--grid {argument}: give each key once, as in --grid run.tol=1e-3,1e-6."
            )
        axes[key] = values
    return axes


class Unnamed(str):
    """Stands for a value that the user gave no label, so it means little without its key."""


def label(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)
