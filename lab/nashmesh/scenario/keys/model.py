"""A scenario's keys and their defaults. docs/scenarios.md describes each."""

from typing import Annotated, Any, Literal

import tomli_w
from pydantic import AfterValidator, Field, field_validator, model_validator

from nashmesh.limits import MAX_MILLISECONDS, MAX_RADIO_PERIOD, MAX_SCHEDULE_GRAPHS
from nashmesh.scenario import catalogue
from nashmesh.scenario.keys.faults import FaultTable
from nashmesh.scenario.keys.fields import (
    CodeKeys,
    Columns,
    Count,
    Decimal,
    Edge,
    Format,
    Matrix,
    NonNegative,
    NonNegativeRange,
    Number,
    Parameters,
    Positive,
    Probability,
    Round,
    Table,
    check_requirement,
)
from nashmesh.scenario.keys.games import CournotGame, GameTable

FORMAT = 1

Auto = Literal["auto"]


class NetworkTable(CodeKeys):
    kind: Literal[
        "random", "ring", "star", "complete", "radio", "gossip", "schedule", "file", "function"
    ] = "random"
    varying: bool = True  # whether each round has a new graph
    weights: (
        Literal["uniform", "paper", "metropolis", "given"]
        | Matrix
        | Annotated[list[Matrix], Field(min_length=1)]
    ) = "uniform"
    edge_weights: list[list[Number]] | None = None
    edge_probability: Probability = 0.1
    mean_degree: Annotated[Number, Field(ge=1)] | None = None
    graphs: (
        Annotated[list[list[Edge]], Field(min_length=1, max_length=MAX_SCHEDULE_GRAPHS)] | None
    ) = None
    range: NonNegativeRange = Field(default=[0.3, 0.6])  # how far a node of `radio` reaches
    period: Annotated[Count, Field(le=MAX_RADIO_PERIOD)] = 100
    path: str | None = None
    format: Format = "auto"
    encoding: str | None = None
    decimal: Decimal | None = None
    directed: bool | None = None
    columns: Columns | None = None
    rows: Literal["send", "hear"] | None = None  # whether a matrix file's rows send or hear
    round_s: Positive | None = None  # the seconds that a round stands for, in a file with times
    connected_part: bool | None = None  # keep only the largest strongly connected component
    places: dict[str, Annotated[list[Number], Field(min_length=2, max_length=2)]] | None = None
    """Where to draw each agent, as [east, north]. It has no effect on a run."""
    packed: str | None = None
    """How a long schedule is kept in a run folder, in place of `graphs` and `edge_weights`."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if "file" in table and "pickle" not in table:
            raise ValueError("a network's file goes under the key path. Rename the key file")
        kind = table.get(
            "kind", "schedule" if "graphs" in table else "file" if "path" in table else "random"
        )
        return {"kind": kind, "varying": kind not in ("ring", "star", "complete"), **table}


Step = Auto | Positive | Annotated[list[Positive], Field(min_length=1)]


class AlgorithmTable(CodeKeys):
    name: str = "consensus"
    step: Step | dict[str, Step] = "auto"
    decay: Annotated[float, Field(ge=0, le=1)] = 0.0
    init: Literal["zeros", "random"] | Number | dict[str, Number | list[Number]] | Matrix = "zeros"
    momentum: Annotated[float, Field(ge=0, lt=1)] | None = None
    options: Parameters = Field(default={})


class RunTable(Table):
    mode: Literal["sync", "async"] = "sync"
    tol: NonNegative = 1e-8
    max_rounds: Round = 100_000
    period_ms: Auto | Annotated[float, Field(ge=0.001, le=MAX_MILLISECONDS)] = "auto"
    max_staleness: Auto | Round = "auto"  # the greatest age, in rounds, of a usable async message
    patience: Auto | Count = "auto"  # rounds without news of everyone before an agent gives up
    timeout_s: Annotated[float, Field(ge=0.1, le=MAX_MILLISECONDS / 1000)] = 30.0
    sample_every: Auto | Count = "auto"
    encrypt: bool = False
    requirements: str | list[Annotated[str, AfterValidator(check_requirement)]] | None = None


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
        if table.get("kind") in catalogue.NAMES:
            published = catalogue.game_table(table["kind"])
            return published | table | {"kind": published["kind"]}
        kind = "python" if "file" in table else "quadratic" if "players" in table else "cournot"
        kind = "matrix" if "payoffs" in table else "aggregative" if "resources" in table else kind
        return {"kind": kind, **table}

    def to_toml(self) -> str:
        """Return the scenario as TOML, with every default written out."""
        data = self.model_dump(exclude_none=True)
        if (packed := data["network"].pop("packed", None)) is None:
            return tomli_w.dumps(data, multiline_strings=True)
        # The long packed schedule is spliced in as a literal string, in single quotes, since
        # tomli_w and tomllib both go through other strings slowly, a character at a time.
        network = tomli_w.dumps({"network": data.pop("network")}, multiline_strings=True)
        network = network.replace("\n", f"\npacked = '{packed}'\n", 1)
        return f"{tomli_w.dumps(data, multiline_strings=True)}\n{network}"
