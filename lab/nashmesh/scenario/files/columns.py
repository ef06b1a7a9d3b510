"""A column of cells, and the numbers in it as people write them.

A word is the text of a cell. Each distinct word is kept and parsed once, so that a million rows
cost little.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from nashmesh.errors import InputError
from nashmesh.scenario.files.notes import Notes
from nashmesh_core.arrays import Array

Codes = NDArray[np.int32]

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_EITHER = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"  # such as 1,250: either 1.25 or 1250


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word) or _INFINITY.fullmatch(word))


def spelled(value: object) -> str:
    """Write a value as the text of a cell. 1.125 becomes "1.1250", which cannot mean 1125."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    text = repr(float(value))
    return f"{text}0" if re.fullmatch(_EITHER, text) else text


@dataclass
class Style:
    """How one file writes its numbers."""

    title: str  # what messages call the file
    notes: Notes
    words: list[str]
    """The distinct texts of all the file's cells."""
    delimiter: str = ","
    decimal: str | None = None
    """The decimal mark, if the user has given it. The other mark then groups thousands."""

    @cached_property
    def marks(self) -> set[str]:
        """The marks that the file uses in places where they can only be decimal marks."""
        text = "\n".join(self.words)
        pattern = rf"(?m)^(?!{_EITHER}$)[+-]?(?=.?[0-9])[0-9]*[MARK][0-9]*([eE][+-]?[0-9]+)?$"
        return {m for m in ".," if m in text and re.search(pattern.replace("MARK", m), text)}


@dataclass(frozen=True)
class Column:
    words: list[str]
    codes: Codes
    """For each cell, which of the words it is."""
    style: Style
    place: Callable[[int], str]
    """A function that says where a cell is in the file, such as on which line."""

    @classmethod
    def of(cls, cells: Iterable[str], style: Style, place: Callable[[int], str]) -> Self:
        code_of: defaultdict[str, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(code_of.__getitem__, cells), np.int32)
        return cls([*code_of], codes, style, place)

    def __getitem__(self, row: int) -> str:
        return self.words[int(self.codes[row])]

    def fail(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.style.title}: {self.place(row)}: {problem}")

    def reworded(self, change: Callable[[str], str]) -> Self:
        """Return the column with `change` applied to the text of every cell."""
        changed = self.of(map(change, self.words), self.style, self.place)
        return replace(changed, codes=changed.codes[self.codes])

    def where(self, holds: Callable[[str], object]) -> NDArray[np.bool_]:
        """Return a mask of the cells for whose text `holds` is true."""
        mask: NDArray[np.bool_] = np.array([bool(holds(w)) for w in self.words], bool)[self.codes]
        return mask

    def numbers(self) -> Array:
        """Return the number in each cell, or NaN for a cell that holds none."""
        values: Array | None = None
        text, style = "\n".join(self.words), self.style
        # If no word can be ambiguous, numpy parses them all at once.
        is_plain = "." not in text or (style.decimal != "," and style.marks == {"."})
        if is_plain and not re.search(r"[^0-9.eE+\n-]", text):
            with suppress(ValueError):
                values = np.array([word or "nan" for word in self.words], dtype=float)
        if values is None:
            values = np.array([*map(self._number, self.words)], dtype=float)
        numbers: Array = values[self.codes]
        return numbers

    def rough_numbers(self) -> Array:
        """Return the numbers without asking what 1,250 means, to tell a table's layout by them."""
        return replace(self, style=replace(self.style, decimal=self.style.decimal or ".")).numbers()

    def required_numbers(self) -> Array:
        """Return the number in each cell, or NaN for an empty one. Any other text is refused."""
        numbers = self.numbers()
        for row in np.flatnonzero(np.isnan(numbers) & self.where(bool))[:1].tolist():
            self.fail(
                row, f"{self[row]!r:.40} is not a plain number. Write it like 1234.5, with no unit."
            )
        return numbers

    def _number(self, word: str) -> float:
        text, decimal = word.replace("\u2212", "-").lstrip("'"), self.style.decimal
        if text.endswith("%") and "%" not in text[:-1]:
            return self._number(text[:-1].strip()) / 100
        if _INFINITY.fullmatch(text):
            return -math.inf if text[0] == "-" else math.inf
        if decimal is not None:
            groups = "[ '’.,]".replace(decimal, "")  # noqa: RUF001
            if re.fullmatch(rf"[+-]?[0-9]{{1,3}}({groups}[0-9]{{3}})+([{decimal}][0-9]*)?", text):
                text = re.sub(groups, "", text)
        if not _NUMBER.fullmatch(text):
            return math.nan
        value = float(text.replace(",", "."))
        if decimal is None and re.fullmatch(_EITHER, text) and self.style.marks != {text[-4]}:
            self._doubt(word, text[-4], value)
        return value

    def _doubt(self, word: str, mark: str, value: float) -> None:
        """Refuse or warn of a number such as 1,250, whose mark could also group thousands.

        A point is a decimal point, unless the file gives reason to think otherwise.
        """
        style, fix = self.style, 'say which beside the file\'s name: decimal = "." or ","'
        has_hundreds = style.delimiter == ";" and self._has_hundreds
        if mark == "," or style.marks or has_hundreds:
            self.fail(
                int(self.where(lambda cell: word in cell).argmax()),
                f"{word!r} is ambiguous. Write {value:.4f} or {1000 * value:.0f}, or {fix}.",
            )
        if style.delimiter not in ", ":
            style.notes.warnings.append(
                f"{style.title}: {word!r} is read as {value:g}, and could be {1000 * value:.0f}. "
                f"To be sure, {fix}."
            )
            style.marks = {"."}  # one warning is enough

    @cached_property
    def _has_hundreds(self) -> bool:
        """Whether some cell is a bare whole number of three or more digits."""
        return any(re.fullmatch("[0-9]{3,}", word) for word in self.words)
