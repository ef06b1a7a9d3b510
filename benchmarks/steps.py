"""An agent's step on the `virtual` engine, beside the first release. It needs the git history."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from measure import interleaved

FIRST_RELEASE = "5b1a036"
_ROOT = Path(__file__).parents[1]
_PACKAGES = ("agent", "coordinator", "core", "lab", "topology")


def steps() -> Iterator[str]:
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, *_PACKAGES], cwd=_ROOT)
    with (
        tempfile.TemporaryDirectory() as released,
        tarfile.open(fileobj=io.BytesIO(archive)) as tar,
    ):
        tar.extractall(released, filter="data")
        for mode in ("sync", "async"):
            for title, keys in (("to tol", []), ("2,000 rounds", ["tol=0", "max_rounds=2000"])):
                flags = [f"--set=run.{key}" for key in (f"mode={mode}", *keys)]
                trees = (_ROOT, Path(released))
                now, then = interleaved([partial(_step_us, tree, flags) for tree in trees])
                yield (
                    f"{mode}, {title}: {now:.0f} µs a step, {then / now:.2f} times as fast as "
                    f"the {then:.0f} µs of {FIRST_RELEASE}"
                )


def _step_us(tree: Path, flags: list[str]) -> float:
    """In the default game, with the trace and the journals on."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / p) for p in _PACKAGES)}
    command = [sys.executable, "-m", "nashmesh", "run", "--engine=virtual", "--json", *flags]
    with tempfile.TemporaryDirectory() as scratch:
        summary = json.loads(subprocess.check_output(command, cwd=scratch, env=environment))
    return float(1e6 * summary["seconds"] / summary["rounds"] / len(summary["players"]))
