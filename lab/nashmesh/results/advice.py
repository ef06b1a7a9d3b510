"""What to try next after a run that did not converge."""

import math
from statistics import median

from nashmesh.games.game import Game
from nashmesh.results.verdict import Ending
from nashmesh_core.arrays import Array

_FALLING = 0.9


def advise(ending: Ending, late_profiles: list[tuple[int, Array]]) -> str:
    """`late_profiles` are from the second half of the run."""
    game, tol = ending.game, ending.terms.tol
    if ending.residual is not None and ending.residual <= tol:
        return "It only needs a few more rounds to be sure: raise run.max_rounds."
    trend = _trend(game, late_profiles)
    if trend is not None:
        residual, decay_per_round = trend
        needed = ending.rounds + math.log(residual / tol) / decay_per_round if tol else 0
        if needed > ending.rounds:
            return (
                f"It is still falling, and would need about {float(f'{needed:.2g}'):,.0f} rounds. "
                "Raise run.max_rounds, or try a larger algorithm.step."
            )
    boldness = {
        agent: report.step * game.problems[agent].lipschitz
        for agent, report in ending.survivors.items()
    }
    boldest = max(boldness, key=boldness.__getitem__)
    step = ending.survivors[boldest].step
    if boldness[boldest] > 1.001:
        return (
            f"The step is probably too large: {game.names[boldest]!r} takes {step:g}, and its own "
            f'curvature suggests {step / boldness[boldest]:.2g}. Try algorithm.step = "auto".'
        )
    return (
        "If the residual is not falling, try a smaller algorithm.step; if it is, raise "
        "run.max_rounds."
    )


def _trend(game: Game, profiles: list[tuple[int, Array]]) -> tuple[float, float] | None:
    """The latest residual and the rate at which it falls, if it clearly does."""
    third = len(profiles) // 3
    if not third:
        return None
    (early_round, early), (late_round, late) = (
        (median(round_ for round_, _ in part), median(game.residual(x) for _, x in part))
        for part in (profiles[:third], profiles[-third:])
    )
    if not 0 < late < _FALLING * early:
        return None
    return game.residual(profiles[-1][1]) or late, math.log(early / late) / (
        late_round - early_round
    )
