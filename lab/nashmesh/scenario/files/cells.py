"""Cuts delimited text, or a sheet of a workbook, into cells.

Each distinct text is kept once, as a word, and a cell is stored as its code: the index of its word.
`title` is always what error messages call the file.
"""

import csv
import io
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, count, islice
from typing import Any, NamedTuple

import numpy as np

from nashmesh.errors import InputError
from nashmesh.limits import MAX_CELLS
from nashmesh.scenario.files.columns import Codes, spelled
from nashmesh.scenario.files.opening import File
from nashmesh.scenario.files.text import composed

# On a tie the comma loses, since it may be a decimal mark.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SNIFFED_LINES = 50
_BLOCK_CHARACTERS = 2**18
_ROWS_AT_ONCE = 5000
# A line that begins with # or %, but not as in #1, or in a spreadsheet's #DIV/0! or #N/A.
_TOP_COMMENT = r'[^\S\n]*"?[#%](?![0-9]|N/A|[A-Z/0]+[!?]).*'
_COMMENT = re.compile(r'^[^\S\n]*(#([\s,;|].*)?|"#(\s[^"\n]*)?".*)$', re.MULTILINE)


Chunk = tuple[Codes, Iterable[str]]
"""A batch of rows: the number of cells in each, and all their cells in one sequence."""


class Cells(NamedTuple):
    how: str  # how the file was cut up, for the user, such as "split by commas"
    words: list[str]
    """The distinct texts of the cells, trimmed. The first is the empty one."""
    codes: Codes
    """Each cell's place in `words`, by row and column. Short rows are padded with empty cells."""
    lines: Codes  # each row's line in the file, from 1
    delimiter: str = ","
    comments: tuple[str, ...] = ()
    """The comments above the first row."""


def split_text(title: str, text: str) -> Cells:
    text = composed(text)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
        text = text[declared.end() - 1 :]
    text, comments = _without_comments(text)
    if re.search(r"[ \t]\{.*\}[ \t]*(\n|$)", text[:_BLOCK_CHARACTERS]):
        text = _with_attributes_quoted(text)
    delimiter = declared[1] if declared else _sniff(text)
    if delimiter == " ":
        text = text.replace("\t", " ")
    how = (
        f"split by {_DELIMITERS.get(delimiter, 'spaces' if delimiter == ' ' else repr(delimiter))}"
    )
    try:
        is_plain = '"' not in text and delimiter.isascii()
        cells = _coded(
            title,
            how,
            _plain_chunks(text, delimiter) if is_plain else _chunks(_rows(text, delimiter)),
        )
    except csv.Error as error:
        problem = f"cannot be read as a table: {error}. Look for a quote that is not closed."
        raise InputError(f"{title}: {problem}") from None
    last = cells.words[-1]
    if "\n" in last and text.count('"') % 2 and text.rstrip().endswith(last):
        line = text.rstrip().count("\n") - last.count("\n") + 1
        raise InputError(f"{title}: line {line}: a quote opens, and never closes. Remove it.")
    return cells._replace(delimiter=delimiter, comments=comments)


def split_line(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for row in _rows(line, delimiter) for cell in row]


def sheets(file: File) -> dict[str, Cells]:
    """Return the sheets of a workbook that are not empty. A formula counts as its last result."""
    import openpyxl  # slow to load, so only where it is needed

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=only)
                for only in (True, False)
            )
            found = {}
            for sheet, written in zip(values.worksheets, formulas.worksheets, strict=True):
                for version in (sheet, written):
                    version.reset_dimensions()  # some programs record a sheet's size wrongly
                listed = map(_results, sheet.iter_rows(), written.values)
                found[sheet.title] = coded(file.title, f"sheet {sheet.title!r}", listed)
    except InputError:
        raise
    except Exception as error:  # openpyxl does not promise which exceptions it raises
        raise InputError(f"{file.title}: is a damaged workbook ({error}). Save it again.") from None
    return {name: cells for name, cells in found.items() if len(cells.words) > 1}


def _results(row: Iterable[Any], written: Iterable[object]) -> list[str]:
    """Return the text of each cell in a row. `written` is the same row with its formulas.

    A formula that a script wrote has no result yet, and must not pass for an empty cell.
    """
    return [
        composed(spelled(formula) if cell.value is None and cell.data_type == "n" else _shown(cell))
        for cell, formula in zip(row, written, strict=True)
    ]


def _shown(cell: Any) -> str:
    is_percent = type(cell.value) in (int, float) and "%" in cell.number_format
    return f"{spelled(float(f'{100 * cell.value:.15g}'))}%" if is_percent else spelled(cell.value)


def coded(title: str, how: str, rows: Iterator[list[str]]) -> Cells:
    return _coded(title, how, _chunks(rows))


def _chunks(rows: Iterator[list[str]]) -> Iterator[Chunk]:
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        yield np.fromiter(map(len, chunk), np.int32), chain.from_iterable(chunk)


def _plain_chunks(text: str, delimiter: str) -> Iterator[Chunk]:
    """Split text that has no quotes. That needs no list for each row, and takes half the time."""
    for block in _blocks(text):
        block = block.removesuffix("\n")
        if delimiter == " " and ("  " in block or "\n " in block or block[:1] == " "):
            block = re.sub(r"(?m)^ +| +(?= )", "", block)
        characters = np.frombuffer(f"{block}\n".encode(errors="replace"), np.uint8)
        ends = characters[(characters == ord(delimiter)) | (characters == ord("\n"))]
        widths = np.diff(np.flatnonzero(ends == ord("\n")), prepend=-1).astype(np.int32)
        yield widths, block.replace("\n", delimiter).split(delimiter)


def _coded(title: str, how: str, chunks: Iterator[Chunk]) -> Cells:
    """Build `Cells` from batches of rows, giving each new text the next code."""
    code_of: defaultdict[str, int] = defaultdict(count(1).__next__, {"": 0})
    parts, lengths = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    for widths, cells in chunks:
        lengths.append(widths)
        parts.append(np.fromiter(map(code_of.__getitem__, cells), np.int32, widths.sum()))
    widths, raw = np.concatenate(lengths), [*code_of]
    del code_of
    if (filled := np.count_nonzero(widths)) * (width := int(widths.max(initial=0))) > MAX_CELLS:
        raise InputError(f"{title}: has more than the limit of {MAX_CELLS:,} cells.")
    codes = np.zeros((filled, width), np.int32)
    codes[np.arange(width) < widths[widths > 0, None]] = np.concatenate(parts)
    lines = np.flatnonzero(widths).astype(np.int32) + 1
    # A quoted cell may span several lines, which moves the line numbers on.
    if not how.startswith("sheet") and any("\n" in word for word in raw):
        breaks = np.array([word.count("\n") for word in raw], np.int32)
        lines += breaks[codes].sum(axis=1).cumsum(dtype=np.int32)
    # Trim spaces and DOS's end-of-file mark, and merge the words that become equal.
    if (words := [word.strip().strip("\x1a") for word in raw]) != raw:
        places = {word: place for place, word in enumerate(dict.fromkeys(words))}
        words, codes = [*places], np.array([places[word] for word in words], np.int32)[codes]
    return Cells(how, words, codes, lines)


def _without_comments(text: str) -> tuple[str, tuple[str, ...]]:
    """Return the text with its comments blanked out, and the comments that stood at its top.

    Below the top, a comment needs a space after its #, and must not close a quote.
    """
    top = re.match(rf"(({_TOP_COMMENT}|[\s,;|]*?)\n)*+", text)
    assert top is not None
    head, rest = text[: top.end()], text[top.end() :]
    if re.search(r'(?m)^"?#[^\W\d]', head) and re.search(r'(?m)^"?#[^\W\d]|\A\Z', rest):
        head, rest = "", text  # these lines are not comments, but names that are hashtags
    if "#" in rest:
        rest = _COMMENT.sub(lambda found: found[0] if found[0].count('"') % 2 else "", rest)
    if "%" in rest and re.search(r"(?m)^[^\S\n]*%", head):  # as where KONECT files were joined
        rest = re.sub(r"(?m)^[^\S\n]*%(?![0-9]).*", "", rest)
    comments = (line.strip() for line in head.split("\n") if re.match(_TOP_COMMENT, line))
    return "\n" * head.count("\n") + rest, tuple(comments)


def _with_attributes_quoted(text: str) -> str:
    """Quote the dict with which networkx ends a line, so that it stays one cell."""

    def quoted(found: re.Match[str]) -> str:
        return '"{}"'.format(found[1].replace('"', '""'))

    return re.sub(r"""(?m)(?<=[ \t])(\{['"].*\})[ \t]*$""", quoted, text)


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    # A StringIO takes 4 bytes a character, so it gets one block of the text at a time.
    lines = chain.from_iterable(map(io.StringIO, _blocks(text)))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _blocks(text: str) -> Iterator[str]:
    """Yield the text in blocks of whole lines."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        yield text[start:stop]
        start = stop


def _sniff(text: str) -> str:
    """Return the delimiter that splits the most lines into equally many cells, or else a space."""
    lines = islice(re.finditer(r".*\S.*", text), _SNIFFED_LINES)
    sample = "\n".join(line[0] for line in lines)
    sample = re.sub(r'(?m)"\{.*\}"$', "{}", sample)

    def agreement(delimiter: str) -> int:
        try:
            widths = Counter(len(row) for row in _rows(sample, delimiter) if "".join(row).strip())
        except csv.Error:
            return 0
        return max((times for width, times in widths.items() if width > 1), default=0)

    best = max(_DELIMITERS, key=agreement)
    return best if 2 * agreement(best) >= agreement(" ") and agreement(best) else " "
