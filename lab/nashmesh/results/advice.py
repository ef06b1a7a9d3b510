"""What to try next after a run that did not converge."""

import math
from statistics import median

import numpy as np

from nashmesh.games.game import Game
from nashmesh.results.verdict import Ending
from nashmesh_agent.curvature import natural_step
from nashmesh_core.arrays import Array
from nashmesh_core.shares import AgentShare
from nashmesh_core.usercode import UserCodeError

_FALLING = 0.9


def advise(ending: Ending, shares: list[AgentShare], late_profiles: list[tuple[int, Array]]) -> str:
    """`late_profiles` are from the second half of the run."""
    game, tol = ending.game, ending.terms.tol
    if ending.residual is not None and ending.residual <= tol:
        return "It only needs a few more rounds to be sure: raise run.max_rounds."
    trend = _trend(game, late_profiles)
    if trend is not None:
        since, residual, decay_per_round = trend
        needed = since + math.log(residual / tol) / decay_per_round if tol else 0
        if needed > ending.rounds:
            return (
                f"It is still falling, and would need about {float(f'{needed:.2g}'):,.0f} rounds. "
                "Raise run.max_rounds, or try a larger algorithm.step."
            )
    fixed = [share.index for share in shares if share.method.steps is not None]
    if not fixed:
        return (
            "The game may be ill-conditioned or not monotone, or its shared constraints may leave "
            'no room. Try algorithm.name = "relay", or raise run.max_rounds.'
        )
    return _too_large_a_step(ending, fixed) or (
        'If the residual is not falling, try a smaller algorithm.step, or "auto"; if it is, raise '
        "run.max_rounds."
    )


def _too_large_a_step(ending: Ending, agents: list[int]) -> str | None:
    for agent in set(agents).intersection(ending.survivors):
        problem, report = ending.game.problems[agent], ending.survivors[agent]
        try:
            natural = natural_step(problem, np.array(report.z)).min()
        except UserCodeError:
            continue
        if report.step > 1.5 * natural:
            return (
                f"The step is probably too large: {problem.name!r} takes {report.step:g}, and its "
                f'own curvature suggests {natural:.2g}. Try algorithm.step = "auto".'
            )
    return None


def _trend(game: Game, profiles: list[tuple[int, Array]]) -> tuple[float, float, float] | None:
    """A late round, its residual and the rate at which it falls, if it clearly does."""
    third = len(profiles) // 3
    if not third:
        return None
    (early_round, early), (late_round, late) = (
        (median(round_ for round_, _ in part), median(game.residual(x) for _, x in part))
        for part in (profiles[:third], profiles[-third:])
    )
    if not 0 < late < _FALLING * early < math.inf:
        return None
    return late_round, late, math.log(early / late) / (late_round - early_round)
