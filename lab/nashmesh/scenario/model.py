"""A scenario's keys and their defaults. docs/scenarios.md describes each."""

from typing import Annotated, Any, Literal

import tomli_w
from pydantic import Field, field_validator, model_validator

from nashmesh.limits import MAX_MILLISECONDS, MAX_SCHEDULE_GRAPHS
from nashmesh.scenario.faults import FaultTable
from nashmesh.scenario.fields import Count, Edge, NonNegative, Positive, Probability, Round, Table
from nashmesh.scenario.games import CournotGame, GameTable

FORMAT = 1

Auto = Literal["auto"]


class NetworkTable(Table):
    kind: Literal["random", "ring", "star", "complete", "schedule"] = "random"
    varying: bool = True
    weights: Literal["uniform", "paper"] = "uniform"
    edge_probability: Probability = 0.1
    graphs: (
        Annotated[list[list[Edge]], Field(min_length=1, max_length=MAX_SCHEDULE_GRAPHS)] | None
    ) = None

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        kind = table.get("kind", "schedule" if "graphs" in table else "random")
        return {"kind": kind, "varying": kind in ("random", "schedule"), **table}


class AlgorithmTable(Table):
    name: Literal["consensus"] = "consensus"
    step: Auto | Positive | dict[str, Auto | Positive] = "auto"
    init: Literal["zeros", "random"] = "zeros"


class RunTable(Table):
    mode: Literal["sync", "async"] = "sync"
    tol: NonNegative = 1e-8
    max_rounds: Round = 100_000
    period_ms: Auto | Annotated[float, Field(ge=0.001, le=MAX_MILLISECONDS)] = "auto"
    max_staleness: Auto | Round = "auto"
    patience: Auto | Count = "auto"
    timeout_s: Annotated[float, Field(ge=0.1, le=MAX_MILLISECONDS / 1000)] = 30.0
    sample_every: Auto | Count = "auto"
    encrypt: bool = False


class Scenario(Table):
    format: int = FORMAT
    description: str = ""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    game: GameTable = CournotGame(kind="cournot")
    network: NetworkTable = NetworkTable()
    algorithm: AlgorithmTable = AlgorithmTable()
    run: RunTable = RunTable()
    faults: list[FaultTable] = Field(default=[], max_length=10_000)

    @field_validator("format")
    @classmethod
    def _check_format(cls, number: int) -> int:
        if number != FORMAT:
            raise ValueError(f"this release reads format {FORMAT}, not {number}. Upgrade nashmesh")
        return number

    @field_validator("game", mode="before")
    @classmethod
    def _infer_kind(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {"kind": "quadratic" if "players" in table else "cournot", **table}

    def to_toml(self) -> str:
        """With every default written out."""
        return tomli_w.dumps(self.model_dump(exclude_none=True))
