"""A million contacts, from the file to the shares, beside `pandas.read_csv`."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from measure import interleaved

_TIMED = """
import resource, sys, time
{}
started = time.perf_counter()
{}
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""
_PANDAS = _TIMED.format("import pandas", "pandas.read_csv(sys.argv[1], sep=sys.argv[2])")
_OURS = _TIMED.format(
    "from nashmesh.plan.plan import Source, load_plan; Source().load()",
    "load_plan(Source(overrides=dict(network=dict(path=sys.argv[1], {})))).scenario.to_toml()",
)


def traces(rows: int = 10**6) -> Iterator[str]:
    generator = np.random.default_rng(0)
    senders, hops = generator.integers(20, size=rows), generator.integers(1, 20, size=rows)
    ends = np.column_stack([senders, (senders + hops) % 20])
    cases = [
        ("10,000 rounds, with a header", np.arange(rows) // 100, "%d,%d,%d", ""),
        (
            "200,000 rounds of 20 s, undirected, with two more columns",
            1_700_000_000 + np.arange(rows) // 5 * 20,
            "%d\t%d\t%d\tMED\tPAT",
            "round_s=20, directed=False",
        ),
    ]
    for title, times, layout, keys in cases:
        with tempfile.TemporaryDirectory() as scratch:
            path, header = Path(scratch, "contacts"), "" if keys else "round,sender,receiver"
            np.savetxt(path, np.column_stack([times, ends]), layout, header=header, comments="")
            scripts = [partial(_run, s, path, layout[2]) for s in (_OURS.format(keys), _PANDAS)]
            ours, pandas = interleaved([partial(_seconds, script) for script in scripts])
            yield (
                f"{title}: {ours:.2f} s, {ours / pandas:.1f} times pandas' {pandas:.2f} s; "
                f"{scripts[0]()[1]:.0f} MB"
            )


def _run(script: str, path: Path, separator: str) -> list[float]:
    return [
        *map(
            float, subprocess.check_output([sys.executable, "-c", script, path, separator]).split()
        )
    ]


def _seconds(run: "partial[list[float]]") -> float:
    return run()[0]
