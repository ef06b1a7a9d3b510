"""Reads a table from delimited text or a workbook, and finds its header among the top rows."""

import re
from collections.abc import Callable, Iterator
from copy import copy
from typing import NoReturn, Self

import numpy as np

from nashmesh.errors import InputError
from nashmesh.scenario.files.cells import Cells, sheets, split_line, split_text
from nashmesh.scenario.files.columns import Column, Style
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.files.opening import File
from nashmesh.scenario.files.text import decoded

IsHeader = Callable[[list[str]], bool]

_MOST_ROWS_ABOVE_HEADER = 50


def heading(title: str) -> str:
    """Return a title without its case, spaces and separators, so that its spellings match."""
    return re.sub(r"[\s_.-]+", "", title.casefold())


class Table:
    """Rows of trimmed cells, without empty rows, empty columns and comments.

    `_codes[row, column]` is an index into the file's distinct texts, where 0 is the empty one.
    `_lines` has each row's line in the file, and `_columns` each column's place there. `title` is
    what messages call the file.
    """

    def __init__(self, title: str, cells: Cells, decimal: str | None, notes: Notes) -> None:
        self.title, self.how, self.comments = title, cells.how, cells.comments
        self._style = Style(title, notes, cells.words, cells.delimiter, decimal)
        is_filled = np.ascontiguousarray(cells.codes.T > 0)  # numpy is slow along short rows
        is_row, self._columns = is_filled.any(axis=0), np.flatnonzero(is_filled.any(axis=1))
        if not is_row.any():
            raise InputError(f"{title}: is empty.")
        self._codes, self._lines = cells.codes, cells.lines
        if not is_row.all() or len(self._columns) < cells.codes.shape[1]:
            self._codes, self._lines = cells.codes[is_row][:, self._columns], cells.lines[is_row]
        self.width = len(self._columns)
        self.titles: list[str] | None = None
        """The titles of the columns, once a header has been found."""

    def __len__(self) -> int:
        return len(self._lines)

    def row(self, index: int) -> list[str]:
        return [self._style.words[code] for code in self._codes[index].tolist()]

    def place(self, row: int) -> str:
        return f"{'row' if self.how.startswith('sheet') else 'line'} {self._lines[row]}"

    def fail(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.title}: {self.place(row)}: {problem}")

    def column(self, columns: int | slice) -> Column:
        """Return one column, or several as one, with their cells taken row by row."""
        codes, words = self._codes[:, columns], self._style.words
        is_used = np.zeros(len(words), dtype=bool)
        is_used[codes] = True
        used = [words[code] for code in np.flatnonzero(is_used).tolist()]
        coded, each = (is_used.cumsum(dtype=np.int32) - 1)[codes], codes.size // max(len(self), 1)
        return Column(used, coded.ravel(), self._style, lambda cell: self.place(cell // each))

    def rows(self, chosen: slice | np.ndarray) -> Self:
        table = copy(self)
        table._codes, table._lines = self._codes[chosen], self._lines[chosen]
        return table

    def is_filled(self) -> np.ndarray:
        return self._codes > 0

    def without_title(self) -> Self:
        """Return the table without the rows of a single cell at its top, such as a caption."""
        cells, first = self.is_filled()[:_MOST_ROWS_ABOVE_HEADER].sum(axis=1), 0
        while first < len(cells) - 1 and cells[first] == 1:
            first += 1
        return self.rows(slice(first, None))

    def top_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row that might be the header, as the number of the next row and its cells.

        Comments above the table come last, with 0 as their next row.
        """
        for index in range(min(len(self), _MOST_ROWS_ABOVE_HEADER)):
            yield index + 1, self.row(index)
        for comment in reversed(self.comments[-_MOST_ROWS_ABOVE_HEADER:]):
            delimiter, bare = self._style.delimiter, comment.lstrip("#%")
            for cells in (split_line(bare.lstrip(" "), delimiter), bare.split()):
                if len(cells) >= self.width and not any(cells[self._columns[-1] + 1 :]):
                    cells += [""] * (self._columns[-1] + 1 - len(cells))
                    yield 0, [cells[index] for index in self._columns]

    def under(self, is_header: IsHeader) -> Self | None:
        """Return the rows below the first header, which may be a comment, or None without one."""
        start, titles = next((row for row in self.top_rows() if is_header(row[1])), (0, None))
        if titles is None:
            return None
        if start == len(self):
            self.fail(start - 1, "no rows follow the header.")
        table = self.rows(slice(start, None))
        if not titles[-1] and table.column(0).words == [*map(str, range(1, len(table) + 1))]:
            titles = ["", *titles[:-1]]  # R numbers the rows, and gives that column no title
        if start:  # a header can be repeated, where files were joined
            (alike,) = np.nonzero(table._codes[:, -1] == self._codes[start - 1, -1])
            repeats = alike[(table._codes[alike] == self._codes[start - 1]).all(axis=1)]
            if 0 < len(repeats) < len(table):
                table = table.rows(np.delete(np.arange(len(table)), repeats))
        untitled = [index for index, title in enumerate(titles) if index and not title]
        for row in np.flatnonzero(table._codes[:, untitled].any(axis=1))[:1].tolist():
            table.fail(row, "has a cell under no heading. A decimal comma needs quotes around it.")
        table.titles = titles
        return table


def read_table(
    file: File, encoding: str | None, decimal: str | None, notes: Notes, is_header: IsHeader
) -> Table:
    """Read a table. In a workbook it is the named sheet, or else the only one with a header."""
    if file.suffix != ".xlsx" or not file.content.startswith(b"PK"):
        return Table(file.title, split_text(file.title, decoded(file, encoding)), decimal, notes)
    tables = {
        name: Table(file.title, cells, decimal, notes) for name, cells in sheets(file).items()
    }
    headed = [n for n, t in tables.items() if any(is_header(row) for _, row in t.top_rows())]
    return tables[file.choose([*tables], headed, "sheet")]
