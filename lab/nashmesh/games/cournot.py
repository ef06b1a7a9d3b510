"""The networked Nash-Cournot game.

Firm i sells x_i in its markets, at the prices P̄ − Ξ B x, and pays x_i'Q_i x_i + q_i'x_i. So

    ∇_i J_i = 2 Q_i x_i + q_i + B_i'Ξ B_i x_i − B_i'(P̄ − Ξ B x),

which involves only the prices of the firm's own markets, and the entries of x that supply them.
Each entry of x is an *offer*: one firm's sales in one market. B = [B_1 … B_m] adds them up by
market, and P̄ and the diagonal Ξ hold the intercepts and slopes of the prices. Under a rule that
estimates only the total B x, a firm is given B_i, and is not told who else sells where.
"""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from nashmesh.errors import BadKeyError, suggest
from nashmesh.games.actions import box
from nashmesh.games.assembly import Entrant, affine_cost, assemble, check_size
from nashmesh.games.draws import drawn_rows, generator, numbered
from nashmesh.games.game import Game
from nashmesh.scenario.keys.games import Capacity, CournotGame, FirmRow, MarketRow, SharedConstraint
from nashmesh_agent.rules.traits import Traits
from nashmesh_core.arrays import Array
from nashmesh_core.protocol.shares import Affine, Aggregative, Private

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


def _tables(table: CournotGame, seed: int) -> tuple[list[FirmRow], list[MarketRow]]:
    """Return the offers, in the order of the profile's variables, and the markets."""
    if isinstance(table.firms, int) and isinstance(table.markets, int):
        offers, markets = _draw(table, table.firms, table.markets, seed)
    elif isinstance(table.firms, list) and isinstance(table.markets, list):
        offers, markets = table.firms, table.markets
    else:
        raise BadKeyError("game.markets", "and game.firms should both be numbers, or both tables.")
    _check(offers, markets)
    firms = {name: index for index, name in enumerate(dict.fromkeys(o.firm for o in offers))}
    return sorted(offers, key=lambda offer: firms[offer.firm]), markets


def market_prices(table: CournotGame, seed: int, profiles: Array) -> dict[str, Array]:
    """Return each market's price, for each row of `profiles`."""
    offers, markets = _tables(table, seed)
    prices = {}
    for market in markets:
        sellers = [index for index, offer in enumerate(offers) if offer.market == market.market]
        prices[market.market] = market.price_intercept - market.price_slope * profiles[
            :, sellers
        ].sum(axis=1)
    return prices


def cournot_game(table: CournotGame, seed: int, traits: Traits) -> Game:
    offers, markets = _tables(table, seed)
    firms = {name: index for index, name in enumerate(dict.fromkeys(o.firm for o in offers))}
    check_size(len(firms), 0, len(offers), traits.tracks_total)
    numbers = {market.market: number for number, market in enumerate(markets)}
    firm_of = np.array([firms[offer.firm] for offer in offers])
    market_of = np.array([numbers[offer.market] for offer in offers])
    slopes = np.array([market.price_slope for market in markets])
    intercept = np.array([market.price_intercept for market in markets])[market_of]
    quadratic, linear = np.array([(o.quadratic_cost, o.linear_cost) for o in offers]).T
    capacity = np.array([np.inf if offer.capacity is None else offer.capacity for offer in offers])
    has_total = traits.tracks_total or any(isinstance(limit, Capacity) for limit in table.shared)
    players, every_sale = [], 1.0 * (np.arange(len(markets))[:, None] == market_of)
    for name, index in firms.items():
        own = np.flatnonzero(firm_of == index)
        slope, offset = slopes[market_of[own]], linear[own] - intercept[own]
        sells = every_sale[:, own]
        cost: Affine | Aggregative
        if traits.tracks_total:
            known = slopes * sells.any(axis=1)
            cost = Aggregative(quadratic[own].tolist(), offset.tolist(), known.tolist())
        else:
            rows = slope[:, None] * (market_of[own, None] == market_of)
            rows[np.arange(len(own)), own] += 2 * quadratic[own] + slope
            cost = affine_cost(rows, offset)
        private = Private(cost, box([0.0] * len(own), capacity[own].tolist()), [])
        players.append(Entrant(name, private, sells.tolist() if has_total else None))
    limits = [
        SharedConstraint(
            name=market.market, row=(1.0 * (market_of == number)).tolist(), bound=market.capacity
        )
        for number, market in enumerate(markets)
        if market.capacity is not None and number in market_of
    ]
    return assemble(players, [*limits, *table.shared], traits, [*numbers] if has_total else None)


def _check(offers: list[FirmRow], markets: list[MarketRow]) -> None:
    listed = Counter(market.market for market in markets)
    for name, times in listed.items():
        if times > 1:
            raise BadKeyError("game.markets", f"lists {name!r} twice. Remove one.")
    for (firm, market), times in Counter((o.firm, o.market) for o in offers).items():
        if times > 1:
            raise BadKeyError("game.firms", f"lists {firm!r} in {market!r} twice. Remove one.")
        if market not in listed:
            problem = f"{firm!r} sells in {market!r}, which game.markets does not list."
            raise BadKeyError("game.firms", f"{problem} {suggest(market, listed)}")


def _draw(
    table: CournotGame, firms: int, markets: int, seed: int
) -> tuple[list[FirmRow], list[MarketRow]]:
    sales = np.argwhere(_participation(table.participation, firms, markets, seed))
    check_size(firms, 0, len(sales), is_tracked=True)
    names = table.names or [numbered("firm", firm, firms) for firm in range(firms)]
    costs = drawn_rows(table, seed, **{k: k for k in ("capacity", "quadratic_cost", "linear_cost")})
    offers = [
        FirmRow.model_validate(
            {"firm": names[firm], "market": f"market-{market + 1}"} | next(costs)
        )
        for firm, market in sales.tolist()
    ]
    keys = {key: key for key in ("price_intercept", "price_slope")}
    prices = drawn_rows(table, seed, **keys, capacity="market_capacity")
    return offers, [
        MarketRow.model_validate({"market": f"market-{market + 1}"} | next(prices))
        for market in range(markets)
    ]


def _participation(
    pattern: list[list[int]] | None, firms: int, markets: int, seed: int
) -> NDArray[np.bool_]:
    """Return a matrix whose entry [firm, market] says whether the firm sells there."""
    if pattern is None and (firms, markets) == (20, 7):
        pattern = PAPER_PARTICIPATION
    if pattern is None:
        draws = generator(seed, "participation").random((firms, markets))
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
