"""The keys of `[game]`, with a class for each kind of game. docs/scenarios.md describes each.

x is the profile of all the players' actions. Where a key may be a count, text or a list, as `firms`
may, it gives how many to draw at random, the name of a table's file, or that table's rows. A
`Range` is the [low, high] from which a value is drawn.
"""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from nashmesh.limits import MAX_AGENTS, MAX_PENALTIES, MAX_TRACKED_PLAYERS, MAX_VARIABLES
from nashmesh.scenario.keys.fields import (
    Bound,
    CodeKeys,
    Count,
    Decimal,
    Matrix,
    Name,
    NoLimit,
    NonNegative,
    NonNegativeRange,
    Number,
    Parameters,
    Range,
    Table,
)


class BoxSet(Table):
    kind: Literal["box"]


class BallSet(Table):
    kind: Literal["ball"]
    center: Number | list[Number] = 0.0
    radius: NonNegative = 1.0


class SimplexSet(Table):
    kind: Literal["simplex"]
    total: NonNegative = 1.0


class BudgetSet(Table):
    kind: Literal["budget"]
    total: Number
    exact: bool = False


class PolyhedronSet(Table):
    kind: Literal["polyhedron"]
    rows: Annotated[list[list[Number]], Field(min_length=1, max_length=MAX_VARIABLES)]
    bounds: list[Number]
    equal: bool | list[bool] = False


class AbsolutePenalty(Table):
    kind: Literal["absolute"]
    weight: NonNegative | list[NonNegative] = 1.0
    center: Number | list[Number] = 0.0


class HingePenalty(Table):
    kind: Literal["hinge"]
    weight: NonNegative | list[NonNegative] = 1.0
    above: Number | list[Number] | None = None
    below: Number | list[Number] | None = None


class ProximalPenalty(Table):
    kind: Literal["proximal"]
    map: str
    value: str


Penalty = Annotated[AbsolutePenalty | HingePenalty | ProximalPenalty, Field(discriminator="kind")]


class PlayerKeys(Table):
    name: Name
    penalties: Annotated[list[Penalty], Field(max_length=MAX_PENALTIES)] | None = None
    lower: Bound | list[Bound] | None = None
    upper: Bound | list[Bound] | None = None
    actions: (
        Annotated[
            BoxSet | BallSet | SimplexSet | BudgetSet | PolyhedronSet, Field(discriminator="kind")
        ]
        | None
    ) = None


class QuadraticPlayer(PlayerKeys):
    """A player whose gradient in its own action is rows @ x + offset."""

    rows: Annotated[list[list[Number]], Field(min_length=1)]
    offset: list[Number]
    params: Parameters | None = None


class PythonPlayer(CodeKeys, PlayerKeys):
    """A player whose `cost`, `gradient`, `projection` and `constraints` name Python functions."""

    size: Annotated[Count, Field(le=MAX_VARIABLES)] = 1
    cost: str | None = None
    gradient: str | None = None
    projection: str | None = None
    params: Parameters = Field(default={})
    contribution: Matrix | None = None  # C, where the player adds C @ action to the players' total
    constraints: str | Annotated[list[str], Field(max_length=MAX_VARIABLES)] | None = None

    def constraint_names(self) -> list[str]:
        return [self.constraints] if isinstance(self.constraints, str) else self.constraints or []

    def function_names(self) -> dict[str, str]:
        """Return the names of the player's functions, by the key that names each."""
        names = {"cost": self.cost, "gradient": self.gradient, "projection": self.projection}
        for penalty in self.penalties or []:
            if isinstance(penalty, ProximalPenalty):
                names |= {"penalties[0].map": penalty.map, "penalties[0].value": penalty.value}
        names |= {f"constraints[{n}]": name for n, name in enumerate(self.constraint_names())}
        return {key: name for key, name in names.items() if name is not None}


class SharedConstraint(Table):
    """The constraint row @ x <= bound on all the players, or an equality if `equal`."""

    kind: Literal["linear"] = "linear"
    name: Name
    row: list[Number]
    bound: Number
    equal: bool = False


class SharedMatrix(Table):
    kind: Literal["matrix"]
    name: Name
    rows: Annotated[Matrix, Field(max_length=MAX_VARIABLES)]
    bound: Number | list[Number]
    equal: bool | list[bool] = False


class SharedFunctionKeys(CodeKeys):
    kind: Literal["function"]
    name: Name
    function: str
    bound: Number | list[Number] = 0.0
    equal: bool | list[bool] = False
    params: Parameters = Field(default={})


class Capacity(Table):
    """An upper limit on the total of what the players contribute."""

    kind: Literal["capacity"]
    name: Name
    upper: Bound | Annotated[list[Bound], Field(min_length=1)]


def _with_kind(table: Any) -> Any:
    """Fill in a shared constraint's `kind`, if it has none, from the keys that it has."""
    if not isinstance(table, dict):
        return table
    kinds = {"upper": "capacity", "rows": "matrix", "function": "function"}
    return {"kind": next((kinds[key] for key in kinds if key in table), "linear"), **table}


Shared = Annotated[
    SharedConstraint | SharedMatrix | SharedFunctionKeys | Capacity,
    Field(discriminator="kind"),
    BeforeValidator(_with_kind),
]


class GameKeys(Table):
    kind: str
    shared: list[Shared] = Field(default=[], max_length=MAX_AGENTS)


class QuadraticGame(GameKeys):
    kind: Literal["quadratic"]
    players: Annotated[list[QuadraticPlayer], Field(min_length=1, max_length=MAX_AGENTS)]


class PythonGame(GameKeys):
    kind: Literal["python"]
    file: str | None = None
    players: Annotated[list[PythonPlayer], Field(min_length=1, max_length=MAX_TRACKED_PLAYERS)]


class FirmRow(Table):
    """One firm in one market."""

    firm: Name
    market: Name
    quadratic_cost: NonNegative
    linear_cost: Number
    capacity: Annotated[NonNegative | None, NoLimit] = None


class MarketRow(Table):
    market: Name
    price_intercept: Number
    price_slope: NonNegative
    capacity: Annotated[NonNegative | None, NoLimit] = None


_HowMany = Annotated[Count, Field(le=MAX_AGENTS)]
_HowManyPlayers = Annotated[Count, Field(le=MAX_TRACKED_PLAYERS)]


class CournotGame(GameKeys):
    """A Cournot game, from two tables or drawn from ranges whose defaults are the paper's."""

    kind: Literal["cournot"]
    firms: _HowManyPlayers | str | Annotated[list[FirmRow], Field(min_length=1)] = 20
    markets: _HowMany | str | Annotated[list[MarketRow], Field(min_length=1)] = 7
    names: Annotated[list[Name], Field(min_length=1)] | None = None
    encoding: str | None = None
    decimal: Decimal | None = None
    participation: list[list[Count]] | None = None  # for each market, the numbers of its firms
    capacity: NonNegativeRange = Field(default=[5.0, 10.0])
    quadratic_cost: NonNegativeRange = Field(default=[5.0, 8.0])
    linear_cost: Range = Field(default=[1.0, 2.0])
    price_intercept: Range = Field(default=[10.0, 20.0])
    price_slope: NonNegativeRange = Field(default=[0.01, 0.02])
    market_capacity: NonNegativeRange | None = None


class PlayerRow(Table):
    """One player of an aggregative game. Each figure holds for every resource that it uses."""

    player: Name
    quadratic_cost: NonNegative
    linear_cost: Number = 0.0
    lower: Number = 0.0
    upper: Annotated[Number | None, NoLimit] = None
    need: Number | None = None  # what its amounts of all the resources must add up to
    first: Name | None = None  # it uses only the resources from `first` to `last`
    last: Name | None = None


class ResourceRow(Table):
    resource: Name
    base_price: Number
    price_slope: NonNegative
    capacity: Annotated[Number | None, NoLimit] = None


class AggregativeGame(GameKeys):
    """An aggregative game. Its players and its resources each come from ranges or a table."""

    kind: Literal["aggregative"]
    players: _HowManyPlayers | str | Annotated[list[PlayerRow], Field(min_length=1)] = 20
    resources: _HowMany | str | Annotated[list[ResourceRow], Field(min_length=1)] = 24
    names: Annotated[list[Name], Field(min_length=1)] | None = None
    encoding: str | None = None
    decimal: Decimal | None = None
    per_player: bool = False  # whether slopes and capacities are for the mean, not the total
    quadratic_cost: NonNegativeRange = Field(default=[0.5, 1.0])
    linear_cost: Range = Field(default=[0.0, 0.0])
    upper: NonNegativeRange | None = None
    need: NonNegativeRange | None = None
    base_price: Range = Field(default=[-2.0, -1.0])
    price_slope: NonNegativeRange = Field(default=[0.05, 0.1])
    capacity: NonNegativeRange | None = None


_Payoffs = Annotated[list[list[Any]], Field(min_length=1)]


class MatrixGame(GameKeys):
    """A finite game.

    If `payoffs` is one matrix, it is what the first of two players wins: that player picks the row,
    and the second the column. Otherwise it has an array for each player, with an axis for each
    player's choice.
    """

    kind: Literal["matrix"]
    payoffs: Matrix | Annotated[list[_Payoffs], Field(min_length=2)]
    column_payoffs: Matrix | None = None
    names: Annotated[list[Name], Field(min_length=2)] = Field(default=["row", "column"])


GameTable = Annotated[
    QuadraticGame | CournotGame | PythonGame | MatrixGame | AggregativeGame,
    Field(discriminator="kind"),
]
