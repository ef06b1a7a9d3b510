"""The value types that a scenario's tables are made of."""

import json
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from nashmesh.limits import MAX_MAGNITUDE, MAX_MILLISECONDS, MAX_NAME_LENGTH, MAX_ROUNDS
from nashmesh.scenario.files.text import composed
from nashmesh_core.protocol.shares import Code


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


class CodeKeys(Table):
    """The keys that hold a user's code. Users write `file`, and nashmesh fills in the rest.

    `source` is the needed part of the file, and `modules` has the files beside it that it imports,
    by path. Objects from a running Python are in `pickle` instead, with its version in `python`.
    """

    file: str | None = None
    source: str | None = None
    pickle: str | None = None
    python: Annotated[str, Field(pattern=r"^3\.[0-9]+$")] | None = None
    modules: dict[str, str] | None = None

    def code(self) -> Code | None:
        if self.source is None and self.pickle is None:
            return None
        return Code(
            self.file or "the scenario", self.source, self.pickle, self.python, self.modules
        )


def _check_plain(values: dict[str, Any]) -> dict[str, Any]:
    try:
        json.dumps(values, allow_nan=False)
    except (TypeError, ValueError):
        raise ValueError(
            "should hold only finite numbers, text, true, false, lists and tables"
        ) from None
    return values


def _check_size(value: float) -> float:
    if not abs(value) <= MAX_MAGNITUDE:
        raise ValueError(
            f"should be a finite number of size at most {MAX_MAGNITUDE:g}, not {value}"
        )
    return value


def _check_bound(value: float) -> float:
    return value if abs(value) == float("inf") else _check_size(value)


def is_name(text: str) -> bool:
    """Return whether the text can be a name. The two joiners pass, for Persian and emoji."""
    visible = text.replace("\u200c", "").replace("\u200d", "")
    return bool(visible.strip()) and visible.isprintable() and len(text) <= MAX_NAME_LENGTH


def _check_name(name: str) -> str:
    if not is_name(composed(name)):
        raise ValueError(f"should be 1 to {MAX_NAME_LENGTH} printable characters, not {name!r:.80}")
    return composed(name)


def _whole(value: Any) -> Any:
    """Turn a whole float into an int, since people write 1e5, which TOML reads as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _both_ends(value: Any) -> Any:
    return value if isinstance(value, list) else [value, value]


def _check_range(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"should be one number or [low, high], not {ends}")
    return ends


def check_requirement(line: str) -> str:
    """Refuse a line for pip unless it means the same inside an image."""
    is_index = line.startswith(("--index-url", "--extra-index-url", "--pre", "-i "))
    if not line.isprintable() or not (is_index or line[:1].isalnum()) or "file:" in line:
        raise ValueError(
            f"{line!r:.60} should name a package that pip can fetch, such as 'cvxpy>=1.5'"
        )
    return line


def _check_order(columns: list[str]) -> list[str]:
    """Check a list that gives each column's role in turn, and return it in the standard words."""
    other_words = {"source": "sender", "target": "receiver", "_": ""}
    columns = [other_words.get(column, column) for column in columns]
    named = [column for column in columns if column]
    if (
        not {"sender", "receiver"} <= {*named}
        or len({*named}) < len(named)
        or {"round", "time"} <= {*named}
    ):
        raise ValueError(
            'should list each column once, in order, as in ["time", "sender", "receiver"]'
        )
    return columns


Number = Annotated[float, AfterValidator(_check_size)]
Positive = Annotated[float, Field(ge=1 / MAX_MAGNITUDE), AfterValidator(_check_size)]
NonNegative = Annotated[float, Field(ge=0), AfterValidator(_check_size)]
Bound = Annotated[float, AfterValidator(_check_bound)]
Probability = Annotated[float, Field(ge=0, le=1)]
Milliseconds = Annotated[float, Field(ge=0, le=MAX_MILLISECONDS)]
Round = Annotated[int, Field(ge=0, le=MAX_ROUNDS), BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1, le=MAX_ROUNDS), BeforeValidator(_whole)]
Matrix = Annotated[list[Annotated[list[Number], Field(min_length=1)]], Field(min_length=1)]
Parameters = Annotated[dict[str, Any], AfterValidator(_check_plain)]
Name = Annotated[str, AfterValidator(_check_name)]
Edge = Annotated[list[Name], Field(min_length=2, max_length=2)]
Range = Annotated[list[Number], BeforeValidator(_both_ends), AfterValidator(_check_range)]
NonNegativeRange = Annotated[
    list[NonNegative], BeforeValidator(_both_ends), AfterValidator(_check_range)
]
NoLimit = BeforeValidator(lambda value: None if value == float("inf") else value)
Decimal = Literal[".", ","]
Format = Literal[
    "auto",
    "edges",
    "contacts",
    "matrix",
    "adjlist",
    "graphml",
    "gexf",
    "gml",
    "json",
    "pajek",
    "graph6",
    "mtx",
]
Columns = (
    Annotated[list[str], AfterValidator(_check_order)]
    | dict[Literal["sender", "receiver", "round", "time", "weight", "start", "end"], str]
)
