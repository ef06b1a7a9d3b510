"""Makes one fixed game out of costs that read `x.round` or draw from `x.random`.

A game `is_moving` if a cost reads the round. Its equilibrium may then differ from round to round.
"""

from collections.abc import Iterator

import numpy as np

from nashmesh.games.game import Game, own_residual
from nashmesh.optimality.finding import Finding
from nashmesh.optimality.landscape import Landscape
from nashmesh.optimality.local import Local
from nashmesh.optimality.pace import Pace
from nashmesh.optimality.reference import Reference, equilibrium, is_out_of_reach
from nashmesh.optimality.search import FEWEST_SAMPLES
from nashmesh_core.arrays import Array, max_norm

# A random cost is averaged over at least about this many draws, which cut its noise tenfold.
_FEWEST_DRAWS = 100
# All the players' draws take about this many calls. Halving the error takes four times as many.
_CALLS = 12_000


@np.errstate(all="ignore")
def fix_moment(game: Game, x: Array, round_: int, pace: Pace) -> None:
    """Fix the game at that round. A random cost becomes one draw, shifted to the mean slope at x.

    That is the expected game if the noise is additive, and close to it near x if not.
    """
    game.set_round(round_)
    if not (game.is_moving or game.is_random):
        return
    for problem, profile in zip(game.problems, game.profiles(x), strict=True):
        if problem.moment.round_was_read:
            own_residual(problem, profile)  # it may draw in this round, and not in earlier ones
        if problem.moment.random_was_read:
            problem.add_to_gradient(None)
            landscape = Landscape(problem, profile, pace)
            local, changes = Local(landscape), []
            # This caches the slopes of the first draw, with which the others are compared.
            local.change(profile)
            calls = game.roster.players * (1 if landscape.has_gradient else len(local.action) + 1)
            # The loop sets the seed of `x.random`, so each pass sees another draw.
            for problem.moment.seed in range(1, max(_FEWEST_DRAWS, _CALLS // calls)):
                changes.append(np.nan_to_num(local.change(profile)))
            problem.moment.seed = 0
            problem.add_to_gradient(np.mean(changes, axis=0))
            problem.gradient_offset_error = np.std(changes, axis=0) / np.sqrt(len(changes))


def findings_at(
    game: Game, x: Array, pace: Pace, samples: int = FEWEST_SAMPLES
) -> Iterator[Finding]:
    """Yield a `Finding` at x for each of the game's problems."""
    seen = list(zip(game.problems, game.profiles(x), strict=True))
    for problem, profile in pace.through(seen, "checking each player's best response"):
        yield Finding(problem, profile, pace, samples)


def error_from(game: Game, x: Array, reference: Reference | None) -> float | None:
    """Return the distance from x to the reference, but no less than the reference's uncertainty."""
    if reference is None:
        return None
    return max(max_norm((x - reference.x)[game.actions]), reference.doubt)


def along_trace(
    game: Game, rounds: list[int], profiles: Array, pace: Pace
) -> tuple[Array, Array, Array]:
    """Return each profile's residual and error, and its round's equilibrium, or NaN if unknown.

    `profiles` has a row for each of the `rounds`. The error is the distance to that equilibrium.
    """
    residuals, equilibria = np.full(len(rounds), np.nan), np.full(profiles.shape, np.nan)
    reference = None
    for sample in pace.through(range(len(rounds) - 1, -1, -1), "reading the trace"):
        x = profiles[sample]
        if game.is_moving or sample == len(rounds) - 1:
            reference = equilibrium_in_round(game, x, rounds[sample], pace)
        residuals[sample] = game.residual(x)
        if reference is not None:
            equilibria[sample] = reference.x
    errors = np.abs(profiles - equilibria)[:, game.actions].max(axis=1)
    return residuals, errors, equilibria


def equilibrium_in_round(game: Game, x: Array, round_: int, pace: Pace) -> Reference | None:
    """Set the game to that round, and solve it starting from x."""
    fix_moment(game, x, round_, pace)
    if is_out_of_reach(game):
        return None
    return equilibrium(game, x, [*findings_at(game, x, pace)], pace)
