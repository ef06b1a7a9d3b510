"""An agent's step on the `virtual` engine: what asynchrony and the stopping survey add to it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from measure import interleaved, nashmesh_run

_FIXED_LENGTH = {"tol": 0, "max_rounds": 2000}
RUNS: dict[str, dict[str, Any]] = {
    "sync, 2,000 rounds": {"mode": "sync"} | _FIXED_LENGTH,
    "async, 2,000 rounds": {"mode": "async"} | _FIXED_LENGTH,
    "sync, to tol": {"mode": "sync"},
    "async, to tol": {"mode": "async"},
}


def steps() -> Iterator[str]:
    times = interleaved([partial(_step_us, keys) for keys in RUNS.values()])
    for title, step_us in zip(RUNS, times, strict=True):
        yield f"{title}: {step_us:.0f} µs a step, {step_us / times[0]:.2f} times the first"


def _step_us(keys: dict[str, Any]) -> float:
    """Times one agent's step of the default game, with the trace and the journals on."""
    with nashmesh_run({"run": keys}, "virtual") as run:
        summary = run.finish()
    return float(1e6 * summary["seconds"] / summary["rounds"] / len(summary["players"]))
