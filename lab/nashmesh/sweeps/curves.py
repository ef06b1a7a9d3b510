"""Records the convergence curve of each run in a sweep, at about 8 samples a doubling of rounds.

`MatrixPaths` and `VirtualPath` observe the matrix and the virtual engine, and collect each run's
samples in a `Path`. `Path.curve` adds the errors after the run, when the equilibrium is known.
"""

from collections import defaultdict

import numpy as np

from nashmesh.checks.verdict import Ending
from nashmesh.engines.matrix.batch import Batch
from nashmesh.engines.virtual.simulation import Observer
from nashmesh.games.game import Game
from nashmesh.optimality.moments import along_trace
from nashmesh_core.arrays import Array, unpack
from nashmesh_core.protocol.messages import Sample

COLUMNS = ("round", "seconds", "payload_bytes", "gradient_evaluations", "error", "residual")


def _next_round(round_: int) -> int:
    """Return the next round that is due a sample: every one up to 16, then 18, ..., 32, 36, ..."""
    stride = 1 << max(0, round_.bit_length() - 4)
    return round_ - round_ % stride + stride


class Path:
    def __init__(self) -> None:
        self.figures: list[list[float]] = []
        """For each sample: round, seconds, bytes, gradients, residual (not finite if unknown)."""
        self.profiles: list[Array] = []

    def curve(self, ending: Ending, round_s: float) -> Array:
        """Return a row of COLUMNS for each sample. Without simulated time, a round is `round_s`."""
        if not self.figures:
            return np.zeros((0, len(COLUMNS)))
        game, x = ending.game, np.array(self.profiles)
        rounds, seconds, payload, gradients, residuals = np.array(self.figures).T
        if game.is_moving:
            residuals, errors, _ = along_trace(game, rounds.astype(int).tolist(), x, ending.pace)
        else:
            best = np.nan if ending.reference is None else ending.reference.x[game.actions]
            errors = np.abs(x[:, game.actions] - best).max(axis=1)
            is_unknown = ~np.isfinite(residuals)
            residuals[is_unknown] = [*map(game.residual, x[is_unknown])]
        seconds = seconds if seconds.any() else rounds * round_s
        return np.column_stack([rounds, seconds, payload, gradients, errors, residuals])


class MatrixPaths:
    def __init__(self, games: list[Game]) -> None:
        self.paths, self._games = [Path() for _ in games], games
        self._due = dict.fromkeys(range(len(games)), 0)

    def look(self, batch: Batch, members: list[int], residuals: Array, _: bool) -> None:
        """Add a sample to the path of each run in the batch. `members` are those runs' indices."""
        x = self._games[members[0]].true_profile(batch.z)
        figures = np.column_stack([batch.work(), residuals]).tolist()
        for member, member_figures, profile in zip(members, figures, x, strict=True):
            path = self.paths[member]
            # A sample that was not due is kept only until the next, in case it is the run's last.
            if path.figures and path.figures[-1][0] < self._due[member]:
                del path.figures[-1], path.profiles[-1]
            elif path.figures:
                self._due[member] = _next_round(int(path.figures[-1][0]))
            path.figures.append([batch.round, 0.0, *member_figures])
            path.profiles.append(profile)


class VirtualPath(Observer):
    def __init__(self, game: Game) -> None:
        self._game = game
        self._samples: defaultdict[int, dict[int, Sample]] = defaultdict(dict)
        """The samples, by the next round that a curve is due to have, and by agent."""

    def sampled(self, sample: Sample) -> None:
        self._samples[_next_round(sample.round - 1) if sample.round else 0][sample.sender] = sample

    def path(self) -> Path:
        """Join the agents' samples. An agent that is missing from one keeps its last estimate."""
        game, path = self._game, Path()
        latest: dict[int, Sample] = {}
        work = np.zeros(2)
        for _, fresh in sorted(self._samples.items()):
            for agent, sample in fresh.items():
                now, before = (
                    _work(s, agent < len(game.players)) for s in (sample, latest.get(agent))
                )
                # An agent's counts start again from zero when it restarts.
                work += np.where(now < before, now, now - before)
            latest |= fresh
            if len(latest) == len(game.names):
                z = game.stacked([unpack(latest[agent].z) for agent in range(len(latest))])
                last = max(fresh.values(), key=lambda sample: sample.round)
                path.figures.append([last.round, last.taken_at, *work.tolist(), np.nan])
                path.profiles.append(game.true_profile(z))
        return path


def _work(sample: Sample | None, is_player: bool) -> Array:
    return np.array(
        [sample.payload_bytes, is_player * sample.gradient_evaluations] if sample else [0, 0], float
    )
