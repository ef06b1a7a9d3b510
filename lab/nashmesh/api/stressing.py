"""`nashmesh.stress`, which looks for faults that break a rule, and the table that it returns."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

from nashmesh.api.arguments import Game, source_of
from nashmesh.api.caution import warn
from nashmesh.api.sweeping import check_study_arguments, label_of
from nashmesh.api.table import Table
from nashmesh.errors import InputError
from nashmesh.progress import showing
from nashmesh.resilience.doses import Dose
from nashmesh.resilience.search import (
    Findings,
    OnProgress,
    find_doses,
    find_failures,
    kinds_for,
    load_for_stress,
)
from nashmesh.sweeps.workers import local_workers
from nashmesh.wording import for_python

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Stress(Table):
    """The table that `stress` returns, with a row for each distinct failure.

    A row has the failure's `kind`, `status`, `message`, `faults`, `settings` and `rounds`, and the
    number of `trials` that led to it.
    """

    def __init__(
        self, findings: Findings, label: str, workers: int | None, progress: bool | None
    ) -> None:
        super().__init__(findings.failures)
        self._findings, self._label = findings, label
        self._workers, self._progress = workers, progress
        self._doses: list[Dose] | None = None

    def doses(self) -> Table:
        """Return a table of how much of each kind of fault the rule survives.

        A row has the `fault`, the largest lasting `dose` that is survived, its `unit`, and what
        happens `beyond` it. The first call runs the trials for this.
        """
        return Table(dose._asdict() for dose in self._found_doses())

    def plot(self, *others: "Stress", label: str | Sequence[str] | None = None) -> "Axes":
        """Draw the doses of this rule and any others. It returns the first of the figure's axes."""
        from matplotlib import pyplot

        from nashmesh.resilience.figure import draw_doses

        tests = [self, *others]
        if not all(isinstance(test, Stress) for test in tests):
            raise InputError("plot takes other results of nashmesh.stress, and then label=.")
        labels = [label] if isinstance(label, str) else list(label or [t._label for t in tests])
        if len(set(labels)) != len(labels) or len(labels) != len(tests):
            raise InputError(f"label should be a list of {len(tests)} different names.")
        doses = {name: test._found_doses() for name, test in zip(labels, tests, strict=True)}
        if not any(doses.values()):
            raise InputError("There is nothing to plot: no rule converges even without faults.")
        draw_doses(doses, picture := pyplot.figure())
        return picture.axes[0]

    def __repr__(self) -> str:
        findings = self._findings
        return (
            f"<Stress of {self._label}: {len(self)} distinct failures in {findings.trials:,} "
            f"trials, of which {findings.slow:,} were only slow>"
        )

    def _found_doses(self) -> list[Dose]:
        if self._doses is None:
            with _working(self._workers, self._progress) as (executor, on_progress):
                self._doses = find_doses(self._findings, executor, on_progress)
        return self._doses


@for_python
def stress(
    game: Game = "default",
    *,
    seeds: int = 40,
    kinds: Sequence[str] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    engine: Literal["virtual"] | None = None,
    out: Literal[False] | None = None,
    **arguments: Any,
) -> Stress:
    """Look for faults that break a rule on a game, and shrink each failure to its cause.

    It takes the arguments of `run`. Each seed draws a few faults that heal, of the given `kinds` or
    else of all. The table is empty if nothing broke. `run` repeats a row's failure, if it is given
    the same arguments with `engine="virtual"` and `settings=row["settings"]`.
    """
    if engine not in (None, "virtual") or out not in (None, False):
        raise InputError(
            "stress runs on the virtual engine, and keeps no folder. Remove engine and out."
        )
    check_study_arguments("stress", arguments, seeds, workers)
    plan = load_for_stress(source_of(game, **arguments))
    plan.tell(warn, is_quiet=progress is False)
    chosen = kinds_for(plan, [kinds] if isinstance(kinds, str) else kinds)
    with _working(workers, progress) as (executor, on_progress):
        findings = find_failures(plan, int(seeds), chosen, executor, on_progress)
    for row in findings.failures:
        row["settings"] = _merged_settings(arguments.get("settings"), row["settings"])
    label = label_of(arguments.get("rule") or plan.scenario.algorithm.name, 0)
    return Stress(findings, str(label), workers, progress)


def _merged_settings(given: Mapping[str, Any] | None, added: dict[str, Any]) -> dict[str, Any]:
    """Put the added settings last, since their faults include and replace the given ones."""
    earlier = dict({} if given is None else given)
    return {key: value for key, value in earlier.items() if key not in added} | added


@contextmanager
def _working(workers: int | None, progress: bool | None) -> Iterator[tuple[Executor, OnProgress]]:
    with showing("stress", progress) as update, local_workers(workers) as (executor, _):
        yield (
            executor,
            lambda stage, done, total: update(done / total, f"{stage}: {done:,} of {total:,}"),
        )
