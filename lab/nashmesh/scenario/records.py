"""Reads a table of a game's firms, markets, players or resources, with a record in each row.

`kind` is the pydantic model of a row, such as `FirmRow`. Columns are matched to its fields by their
titles, and its first field is the row's name. `notes` collects remarks for the user.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from nashmesh.errors import InputError, listing, suggest
from nashmesh.scenario.explain import explain
from nashmesh.scenario.files.notes import Notes, counted
from nashmesh.scenario.files.opening import open_file
from nashmesh.scenario.files.tables import Table, heading, read_table

Record = TypeVar("Record", bound=BaseModel)

_NAMES = ("firm", "market", "player", "resource", "first", "last")  # the fields that hold text
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|,.*| in .*| / .*|[*:])$")
_SUMS = re.compile(r"(grand )?(totals?|sums?):?", re.IGNORECASE)
_MOST_ROWS = 200_000


def read_records(
    kind: type[Record], path: Path, encoding: str | None, decimal: str | None, notes: Notes
) -> list[Record]:
    fields = [*kind.model_fields]
    required = [name for name, field in kind.model_fields.items() if field.is_required()]

    def absent(titles: list[str]) -> list[str]:
        return [name for name in required if name not in _fields_of(titles, fields)]

    whole = read_table(open_file(path), encoding, decimal, notes, lambda row: not absent(row))
    table = whole.under(lambda row: not absent(row))
    if table is None or table.titles is None:
        below, titles = min(whole.top_rows(), key=lambda row: len(absent(row[1])))
        problem = f"the header has no column {absent(titles)[0]!r}. It needs {listing(required)}."
        whole.fail(max(below - 1, 0), problem)
    if len(table) > _MOST_ROWS:
        raise InputError(f"{table.title}: has more than the limit of {_MOST_ROWS:,} rows.")
    names = _fields_of(table.titles, fields)
    reading = [table.how, *_check_titles(table, whole, names, fields, notes)]
    rows = _values(table, names)
    if _is_row_of_sums(table, rows, fields[0], notes):
        reading.append(f"{table.place(-1)} is left out, since it adds up the others")
        del rows[-1]
    records = [_record(kind, table, index, row, required) for index, row in enumerate(rows)]
    _warn_of_like_names(table, rows, fields[0], notes)
    notes.readings.append(f"{table.title}: {counted(len(rows), 'row')}, {'; '.join(reading)}")
    return records


def _fields_of(titles: Sequence[str], fields: list[str]) -> list[str | None]:
    """Return the field that each title names, or None.

    A title may end in a unit, unless another title is the bare name.
    """
    known = {heading(name): name for name in fields}
    exact = [known.get(heading(title)) for title in titles]
    loose = [known.get(heading(_UNIT.sub("", title))) for title in titles]
    return [
        field or (None if other in exact else other)
        for field, other in zip(exact, loose, strict=True)
    ]


def _check_titles(
    table: Table, whole: Table, names: list[str | None], fields: list[str], notes: Notes
) -> list[str]:
    """Refuse repeated or misspelt titles, and return remarks on how the titles were read.

    `whole` is the table with its header still in it, and `names` has each column's field or None.
    """
    assert table.titles is not None
    header = max((below for below, row in whole.top_rows() if row == table.titles), default=1) - 1
    said, unused, missing = [], [], [name for name in fields if name not in names]
    for title, name in zip(table.titles, names, strict=True):
        if name is not None and names.count(name) > 1:
            whole.fail(max(header, 0), f"two columns are {name!r}. Remove one.")
        if name is not None and heading(title) != heading(name):
            said.append(f"{title!r} is {name}, with no change of unit")
        if name is None:
            unused.append(repr(title) if title else "the first")
            # Other columns are the user's notes, unless they look like a slip for an optional one.
            if title and (hint := suggest(title, missing)).startswith("Did"):
                whole.fail(max(header, 0), f"unknown column {title!r}. {hint}")
            for meant in (field for field in missing if heading(field) in heading(title)):
                notes.warnings.append(
                    f"{table.title}: the column {title!r} is not used. If it is the {meant}, "
                    f"call it {meant!r}."
                )
    return said + ([f"columns not used: {', '.join(unused)}"] if unused else [])


def _values(table: Table, names: list[str | None]) -> list[dict[str, Any]]:
    """Return each row's values by field, without its empty cells."""
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for index, name in enumerate(names):
        if name is not None:
            column = table.column(index)
            numbers = None if name in _NAMES else column.required_numbers().tolist()
            for place, row in enumerate(rows):
                if cell := column[place]:
                    row[name] = cell if numbers is None else numbers[place]
    return rows


def _is_row_of_sums(table: Table, rows: list[dict[str, Any]], key: str, notes: Notes) -> bool:
    """Return whether the last row is called "total" or the like, and adds up the other rows."""
    *others, last = rows
    if not (others and _SUMS.fullmatch(name := last.get(key, ""))):
        return False
    sums = {column: value for column, value in last.items() if column not in _NAMES}
    if sums and all(
        math.isclose(value, sum(row.get(column, 0) for row in others), rel_tol=1e-3)
        for column, value in sums.items()
    ):
        return True
    notes.warnings.append(
        f"{table.title}: {table.place(-1)}: {name!r} is taken as a {key}, since it is not the sum "
        "of the rows above. If it is none, remove it."
    )
    return False


def _record(
    kind: type[Record], table: Table, index: int, values: dict[str, Any], required: list[str]
) -> Record:
    if missing := [name for name in required if name not in values]:
        table.fail(index, f"has no {missing[0]}. Fill it in, or remove the row.")
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        table.fail(index, str(explain(error, values)[0]))


def _warn_of_like_names(table: Table, rows: list[dict[str, Any]], key: str, notes: Notes) -> None:
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(row[key] for row in rows):
        if (first := spellings.setdefault(" ".join(name.casefold().split()), name)) != name:
            notes.warnings.append(
                f"{table.title}: {first!r} and {name!r} are taken as two {key}s. If they are one, "
                "spell them alike."
            )
