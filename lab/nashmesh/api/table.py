"""A tidy table that needs no pandas."""

from html import escape
from typing import Any, SupportsIndex

import numpy as np

_ROWS_SHOWN = 10


class Table(list[dict[str, Any]]):
    """A list of rows, which `pandas.DataFrame` takes. `table["name"]` is a column, as an array."""

    def __getitem__(self, key: SupportsIndex | slice | str) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        return np.array([np.nan if row[key] is None else row[key] for row in self])

    @property
    def columns(self) -> list[str]:
        return list(self[0]) if self else []

    def __repr__(self) -> str:
        return f"<Table of {len(self):,} rows: {', '.join(self.columns)}>"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return html_table(self, f"{len(self):,} rows")


def html_table(rows: list[dict[str, Any]], caption: str) -> str:
    def line(tag: str, values: Any) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(_text(value))}</{tag}>' for value in values)}</tr>"

    lines = [line("th", row) for row in rows[:1]] + [
        line("td", row.values()) for row in rows[:_ROWS_SHOWN]
    ]
    more = f"<p>and {len(rows) - _ROWS_SHOWN:,} more</p>" if len(rows) > _ROWS_SHOWN else ""
    return f"<div><p>{escape(caption)}</p><table>{''.join(lines)}</table>{more}</div>"


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=6, threshold=6)
    if isinstance(value, float):
        return f"{value:,.0f}" if value.is_integer() and abs(value) < 1e15 else f"{value:.4g}"
    return "" if value is None else str(value)
