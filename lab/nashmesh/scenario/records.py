"""The tables of a game, with a record in each row."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from nashmesh.scenario.explain import explain
from nashmesh.scenario.files.tables import Table
from nashmesh.scenario.keys.games import FirmRow, MarketRow, PlayerRow, ResourceRow

Record = TypeVar("Record", FirmRow, MarketRow, PlayerRow, ResourceRow)
_NAMES = ("firm", "market", "player", "resource", "first", "last")


def read_records(kind: type[Record], path: Path, encoding: str | None) -> list[Record]:
    table, fields = Table(path, encoding), kind.model_fields
    required = [name for name, field in fields.items() if field.is_required()]
    records = []
    for line, cells in table.records(dict.fromkeys(fields, ()), required):
        values: dict[str, Any] = {
            name: cell if name in _NAMES else table.number(cell, line)
            for name, cell in cells.items()
        }
        try:
            records.append(kind.model_validate(values))
        except ValidationError as error:
            table.fail(line, str(explain(error, values)[0]))
    return records
