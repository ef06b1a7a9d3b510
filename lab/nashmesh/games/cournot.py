"""The networked Nash-Cournot game.

Firm i sells x_i in its markets, at the prices P̄ − Ξ B x, and pays x_i'Q_i x_i + q_i'x_i. So

    ∇_i J_i = 2 Q_i x_i + q_i + B_i'Ξ B_i x_i − B_i'(P̄ − Ξ B x),

which involves only the prices of the firm's own markets, and the entries of x that supply them.
"""

import numpy as np
from numpy.typing import NDArray

from nashmesh.errors import BadKeyError
from nashmesh.games.game import Game, affine_player
from nashmesh.limits import MAX_VARIABLES
from nashmesh.scenario.games import CournotGame
from nashmesh_core.arrays import Array
from nashmesh_core.seeds import derive_seed

# The firms of each market. This is the pattern that the repository wenh06/dgne uses for Yi and
# Pavel (2019). It has the paper's size; that it is the paper's own is likely but unconfirmed.
PAPER_PARTICIPATION = [
    [1, 2, 5, 6, 10],
    [2, 3, 6],
    [4, 6, 8, 9],
    [6, 7, 8, 10, 11],
    [11, 12, 13, 15, 16],
    [10, 14, 15, 17],
    [15, 16, 17, 18, 19, 20],
]
_EXTRA_MARKETS_PER_FIRM = 0.6  # as in that pattern: 32 variables for 20 firms


def cournot_game(table: CournotGame, seed: int) -> Game:
    firm_of, market_of = _participation(table, seed).nonzero()
    if len(firm_of) > MAX_VARIABLES:
        raise BadKeyError("game", f"{len(firm_of):,} variables; the limit is {MAX_VARIABLES:,}.")

    def draw(key: str, count: int) -> Array:
        low, high = getattr(table, key)
        drawn: Array = low + (high - low) * _generator(seed, key).random(count)
        return drawn

    capacity, quadratic, linear = (
        draw(key, len(firm_of)) for key in ("capacity", "quadratic_cost", "linear_cost")
    )
    intercept = draw("price_intercept", table.markets)[market_of]
    slope = draw("price_slope", table.markets)[market_of]
    jacobian = np.diag(2 * quadratic + slope) + slope[:, None] * (market_of[:, None] == market_of)
    offset = linear - intercept

    digits = max(2, len(str(table.firms)))
    players = []
    for firm in range(table.firms):
        own = firm_of == firm
        name, lower = f"firm-{firm + 1:0{digits}}", np.zeros(own.sum())
        players.append(affine_player(name, jacobian[own], offset[own], lower, capacity[own]))
    return Game(players)


def _generator(seed: int, key: str) -> np.random.Generator:
    """A stream for each key, so that changing one range leaves the other draws as they were."""
    return np.random.default_rng(derive_seed(seed, "game", key))


def _participation(table: CournotGame, seed: int) -> NDArray[np.bool_]:
    """Entry [firm, market] says whether the firm sells there."""
    firms, markets = table.firms, table.markets
    pattern = table.participation
    if pattern is None and (firms, markets) == (20, 7):
        pattern = PAPER_PARTICIPATION
    if pattern is None:
        draws = _generator(seed, "participation").random((firms, markets))
        sells = draws < _EXTRA_MARKETS_PER_FIRM / max(markets - 1, 1)
        sells[np.arange(firms), np.arange(firms) % markets] = True
        return sells

    key = "game.participation"
    if len(pattern) != markets:
        raise BadKeyError(key, f"lists {len(pattern)} markets, but game.markets is {markets}.")
    sells = np.zeros((firms, markets), dtype=bool)
    for market, sellers in enumerate(pattern):
        for firm in sellers:
            if firm > firms:
                raise BadKeyError(f"{key}[{market}]", f"names firm {firm}; game.firms is {firms}.")
            sells[firm - 1, market] = True
    if (idle := np.flatnonzero(~sells.any(axis=1))).size:
        raise BadKeyError(key, f"firm {idle[0] + 1} is in no market. Add it, or lower game.firms.")
    return sells
