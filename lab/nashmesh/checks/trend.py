"""Whether a series of positive figures is falling, and how fast."""

from typing import NamedTuple

import numpy as np

from nashmesh_core.arrays import Array

FEWEST_SAMPLES = 4

_CLEAR = 4  # a fall of this many times the scatter about the line is more than noise
_SLOWING = 0.75
_STEADY = 0.1


class Trend(NamedTuple):
    rate: float
    """The fall of the logarithm in a round. It is 0 unless the series clearly falls to the end."""
    is_slowing: bool = False
    is_steady: bool = False
    """Whether the earlier and the later half fall alike."""


def trend(rounds: Array, figures: Array) -> Trend:
    """Fit lines to log(figures) against the rounds: to all of them, and to each half."""
    if len(rounds) < FEWEST_SAMPLES or not (np.isfinite(figures) & (figures > 0)).all():
        return Trend(0.0)
    logs, half = np.log(figures), len(rounds) // 2
    rate, scatter = _line(rounds, logs)
    if rate * np.ptp(rounds) <= _CLEAR * scatter + 1e-12:
        return Trend(0.0)
    early, late = (
        _line(rounds[: half + 1], logs[: half + 1])[0],
        _line(rounds[half:], logs[half:])[0],
    )
    if late < rate / 4:
        return Trend(0.0)
    return Trend(min(rate, late), late < _SLOWING * early, abs(late - early) < _STEADY * late)


def _line(rounds: Array, logs: Array) -> tuple[float, float]:
    """Return the fall per round of the least-squares line, and the scatter about it."""
    rounds, logs = rounds - rounds.mean(), logs - logs.mean()
    slope = rounds @ logs / (rounds @ rounds or 1.0)
    return float(-slope), float(np.std(logs - slope * rounds))
