"""Every benchmark, each side by side with its yardstick in the same run.

python benchmarks/run.py [NAME...]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from statistics import median

import psutil

import matrices
from contenders import bare_rate, circulant, finished, nashmesh_rate, nashmesh_run

PLAYERS = 20
REPEATS = 3


def rounds() -> Iterator[str]:
    for in_degree, varying, count in ((1, False, 2000), (4, False, 400), (4, True, 400)):
        graphs, pairs = circulant(PLAYERS, in_degree, varying), []
        for _ in range(REPEATS):  # interleaved, since a machine's speed drifts
            ours, frame_bytes = nashmesh_rate(graphs, PLAYERS, count)
            pairs.append((ours, bare_rate(graphs, PLAYERS, 2 * count, frame_bytes)))
        ours, bare = map(median, zip(*pairs, strict=True))
        yield (
            f"in-degree {in_degree}, {'varying' if varying else 'static'}: {ours:,.0f} rounds/s, "
            f"{ours / bare:.0%} of bare pyzmq's {bare:,.0f}"
        )


def memory() -> Iterator[str]:
    """Three firms with about as many variables as the paper's twenty, to be done in a minute."""
    game = {"firms": 3, "markets": 11, "participation": [[1, 2, 3]] * 11}
    with nashmesh_run({"game": game, "run": {"tol": 0, "max_rounds": 100_000}}) as (launcher, out):
        sizes = _largest_child_mb(launcher, "nashmesh_agent")
        finished(launcher, out)
    early, late = sizes[len(sizes) // 10], sizes[-2]
    yield f"an agent over 100,000 rounds: {early:.1f} MB after a tenth, {late:.1f} MB at the end"


def matrix() -> Iterator[str]:
    for varying in (False, True):
        pairs = [
            (matrices.batch_round_s(varying), matrices.plain_round_s(varying))
            for _ in range(REPEATS)
        ]
        batch, plain = map(median, zip(*pairs, strict=True))
        yield (
            f"{'varying' if varying else 'static'} random graph: {1e6 * batch:.1f} µs a round for "
            f"each instance, 1/{plain / batch:.1f} of a plain loop's {1e6 * plain:.0f} µs"
        )


def sweep() -> Iterator[str]:
    for seeds in (300, 3000):
        with tempfile.TemporaryDirectory() as scratch:
            command = [sys.executable, "-m", "nashmesh", "sweep", "duopoly", f"--out={scratch}"]
            command += ["--set=algorithm.step=0.4", f"--seeds={seeds}"]
            with subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            ) as sweeper:
                peak_mb = max(_largest_child_mb(sweeper, ""))
        yield f"{seeds:,} runs: the largest process peaks at {peak_mb:.0f} MB"


def _largest_child_mb(parent: "subprocess.Popen[bytes]", word: str) -> list[float]:
    """Resident memory over time, of the parent's family members with that word in their command."""
    sizes = []
    while parent.poll() is None:
        try:
            family = [psutil.Process(parent.pid), *psutil.Process(parent.pid).children()]
            now = [p.memory_info().rss / 1e6 for p in family if word in " ".join(p.cmdline())]
        except psutil.Error:
            continue
        sizes += [max(now)] if now else []
        time.sleep(0.25)
    return sizes


BENCHMARKS: list[Callable[[], Iterator[str]]] = [rounds, memory, matrix, sweep]

if __name__ == "__main__":
    for benchmark in BENCHMARKS:
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
            for line in benchmark():
                print(f"{benchmark.__name__:8}{line}", flush=True)
