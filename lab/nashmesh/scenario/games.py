"""The keys of `[game]`."""

from typing import Annotated, Literal

from pydantic import Field

from nashmesh.limits import MAX_PLAYERS
from nashmesh.scenario.fields import Bound, Count, Name, NonNegativeRange, Number, Range, Table


class QuadraticPlayer(Table):
    name: Name
    rows: Annotated[list[list[Number]], Field(min_length=1)]
    offset: list[Number]
    lower: list[Bound] | None = None
    upper: list[Bound] | None = None


class QuadraticGame(Table):
    kind: Literal["quadratic"]
    players: Annotated[list[QuadraticPlayer], Field(min_length=1, max_length=MAX_PLAYERS)]


class CournotGame(Table):
    """The defaults are the paper's."""

    kind: Literal["cournot"]
    firms: Annotated[Count, Field(le=MAX_PLAYERS)] = 20
    markets: Annotated[Count, Field(le=MAX_PLAYERS)] = 7
    participation: list[list[Count]] | None = None
    capacity: NonNegativeRange = Field(default=[5.0, 10.0])
    quadratic_cost: NonNegativeRange = Field(default=[5.0, 8.0])
    linear_cost: Range = Field(default=[1.0, 2.0])
    price_intercept: Range = Field(default=[10.0, 20.0])
    price_slope: NonNegativeRange = Field(default=[0.01, 0.02])


GameTable = Annotated[QuadraticGame | CournotGame, Field(discriminator="kind")]
