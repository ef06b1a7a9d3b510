"""Reads adjacency matrices from tables, and from the files of numpy, scipy and MATLAB.

Each non-zero entry becomes an edge from its row to its column, with the entry as its weight.
"""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nashmesh.errors import InputError
from nashmesh.limits import MAX_CELLS, MAX_FILE_NODES, MAX_SCHEDULE_EDGES
from nashmesh.scenario.files.columns import is_number
from nashmesh.scenario.files.opening import File
from nashmesh.scenario.files.tables import Table
from nashmesh.scenario.networks import matlab
from nashmesh.scenario.networks.edges import ENDS, Edges, Keys
from nashmesh.scenario.networks.nodes import are_positions
from nashmesh_core.arrays import Array

# Words that may stand for an entry. Spreadsheets write true and false in the user's language.
_WORDS = {"true": "1", "false": "0", "wahr": "1", "falsch": "0", "vrai": "1", "faux": "0"}
_WORDS |= {"nan": "nan", "na": "nan", "-": ""}


def table_as_matrix(table: Table, size: int | None) -> Edges | None:
    """Read a table as a matrix, or return None unless it is square and holds numbers.

    Labels may stand above, to the left, or both. `size`, the number of agents if it is known,
    settles whether the first row and column of a square table are labels.
    """
    rows, width = len(table), table.width
    if abs(rows - width) > 1 or min(rows, width) < 1:
        return None
    first_column = table.column(0)
    top, side = table.row(0), [first_column[row] for row in range(rows)]
    if rows == width and not top[-1] and _are_labels(top[:-1]) and not is_number(top[0]):
        top = ["", *top[:-1]]  # R leaves the corner out
    # `has_both` says whether there are labels both above and to the left.
    has_both = rows == width and not _is_entry(top[0] or "corner") and _are_labels(top[1:])
    if has_both and not top[0] and not any(table.row(-1)[-1:]) and side[1:] == top[1:]:
        has_both = not all(map(_is_entry, top[1:])) or are_positions(top[1:])  # a blank diagonal
    if rows == width and size in (rows, rows - 1):
        has_both = size < rows and _are_labels(top[1:])
    count = min(rows, width) - has_both
    above, left = top[-count:] if rows > count else None, side[-count:] if width > count else None
    if not count or not all(_are_labels(words) for words in (above, left) if words):
        return None
    body = table.rows(slice(rows - count, None))
    cells = body.column(slice(width - count, None))
    if 2 * np.count_nonzero(~cells.where(_is_entry)) >= count:  # too much text to be a few typos
        return None
    cells = cells.reworded(lambda word: _WORDS.get(word.lower(), word) or "0")
    is_unknown = cells.where("nan".__eq__)
    values = cells.reworded(lambda word: "" if word == "nan" else word).required_numbers()
    matrix = np.where(is_unknown, np.nan, values).reshape(count, count)
    if above and left and set(above) == set(left):
        matrix = matrix[:, [above.index(label) for label in left]]
    elif above and left and (odd := set(above) - set(left)) and set(above) & set(left):
        table.fail(0, f"the column {min(odd)!r} has no row of that name. Spell them alike.")
    elif above and left and not any(map(are_positions, (above, left))):
        return None  # a table of something else
    is_counted = bool(above and left and are_positions(left) and not are_positions(above))
    labels = above if is_counted else left or above
    edges = _edges(table.title, f"matrix, {table.how}", count, *_entries(matrix))
    edges.place = lambda edge: body.place(int(edges.ends[0, edge]))
    if labels and all(map(str.isdigit, labels)):
        return replace(edges, ids=labels, has_ids=True)
    return replace(edges, nodes={"label": labels} if labels else {})


def stored_array(file: File, keys: Keys) -> tuple[str, Any]:
    """Return a description of how the file stores its array, and the array, which may be sparse."""
    stream = io.BytesIO(file.content)

    def load() -> dict[str, Any]:
        if file.suffix == ".npy":
            return {"": np.load(stream)}
        if file.suffix == ".mat":
            return matlab.variables(file.content, MAX_CELLS)
        with np.load(stream) as arrays:
            if sum(member.file_size for member in arrays.zip.infolist()) > 8 * MAX_CELLS:
                raise ValueError(f"it has more than the limit of {MAX_CELLS:,} cells")
            if {"format", "shape", "data"} <= set(arrays):
                from scipy.sparse import load_npz  # slow to load, so only where it is needed

                return {"": load_npz(io.BytesIO(file.content))}
            return dict(arrays)

    if file.content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{file.title}: is of version 7.3. Save it with save(..., '-v7').")
    found = {k: v for k, v in _loaded(file.title, load).items() if getattr(v, "ndim", 0) in (2, 3)}
    for branch in (name for name in found if name.endswith("branch") and file.part is None):
        if branch.replace("branch", "bus") in found:
            raise InputError(
                f"{file.title}: seems to be a MATPOWER case. To read its lines, put #{branch} "
                f"after the path, and set {keys.set(columns=ENDS, directed=False)}."
            )
    name = file.choose(
        [*found], [k for k, v in found.items() if v.shape[0] == v.shape[1]], "matrix"
    )
    array = found[name]
    if hasattr(array, "check_format"):  # scipy trusts a sparse matrix's indices
        _loaded(file.title, array.check_format)
    if array.size > MAX_CELLS:  # the size of a sparse array counts only its stored entries
        raise InputError(
            f"{file.title}: has more than the limit of {MAX_CELLS:,} cells. Save it as sparse."
        )
    if array.ndim == 3 and file.suffix == ".mat":
        array = np.moveaxis(array, 2, 0)  # MATLAB stacks matrices along the last axis
    return f"{file.suffix} array" + (f" {name!r}" if name else ""), array


def matrix_market(title: str, text: str) -> Edges:
    from scipy.io import mminfo, mmread

    text = re.sub(r"(?m)[ \t]+$", "", "%%" + text.strip().lstrip("%")) + "\n"

    def load() -> Any:
        first = re.search(r"(?m)^[^%\n].*", text)
        numbers = 3 if "coordinate" in text[:80].lower() else 2
        if first is None or len(first[0].split()) != numbers:
            raise ValueError("the first line after its comments should give its size, with no %")
        rows, columns, entries, *_ = mminfo(io.BytesIO(text.encode()))
        if max(rows, columns) > MAX_FILE_NODES or entries > len(text):
            raise ValueError(f"it says {rows:,} by {columns:,}, with {entries:,} entries")
        return mmread(io.BytesIO(text.encode()))

    edges = array_edges(title, "Matrix Market", _loaded(title, load))
    return replace(edges, is_directed=False if "symmetric" in text.partition("\n")[0] else None)


def array_edges(title: str, how: str, array: Any) -> Edges:
    """Return the edges of a square matrix, or of a stack with a matrix for each round."""
    size = array.shape[-1]
    if array.shape[-2] != size or size > MAX_FILE_NODES or array.dtype.kind not in "biuf":
        raise InputError(
            f"{title}: is {' by '.join(map(str, array.shape))}, of {array.dtype}. It should be a "
            f"square matrix of real numbers, with at most {MAX_FILE_NODES:,} rows."
        )
    require_few_edges(
        title, np.count_nonzero(array) if isinstance(array, np.ndarray) else array.nnz
    )
    if array.ndim == 2:
        return _edges(title, how, size, *_entries(array))
    rounds, *ends = array.nonzero()
    edges = _edges(title, how, size, np.array(ends), array[rounds, *ends].astype(float))
    edges.columns["round"], edges.roles["round"] = rounds.astype(float), "round"
    return replace(edges, period=len(array))


def require_few_edges(title: str, count: int | np.integer) -> None:
    """Refuse an array before its entries become edges, which take many times the memory."""
    if count > MAX_SCHEDULE_EDGES:
        raise InputError(f"{title}: has {count:,} edges, and the limit is {MAX_SCHEDULE_EDGES:,}.")


def is_symmetric(ends: np.ndarray, values: Array) -> bool:
    entries = set(zip(*ends.tolist(), values.tolist(), strict=True))
    return entries == {(j, i, value) for i, j, value in entries}


def _loaded(title: str, load: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return load()
    except Exception as error:  # neither numpy nor scipy promises which exceptions it raises
        reason = (
            "it holds Python objects" if "allow_pickle" in str(error) else str(error).rstrip(".")
        )
        raise InputError(
            f"{title}: cannot be read as a matrix of numbers: {reason:.200}."
        ) from None


def _entries(matrix: Any) -> tuple[np.ndarray, Array]:
    """Return the non-zero entries' rows and columns, with shape (2, entries), and their values."""
    if isinstance(matrix, np.ndarray):
        return np.array(matrix.nonzero()), matrix[matrix.nonzero()].astype(float)
    entries = matrix.astype(float).tocsr().sorted_indices().tocoo()
    return np.array(entries.coords)[:, entries.data != 0], entries.data[entries.data != 0]


def _edges(title: str, how: str, size: int, ends: np.ndarray, values: Array) -> Edges:
    def place(edge: int) -> str:
        return "row {}, column {}".format(*ends[:, edge] + 1)

    ids, columns = [*map(str, range(size))], {"weight": values}
    edges = Edges(title, how, ids, ends.astype(np.int32), place, {**columns}, {"weight": "weight"})
    return replace(edges, form="matrix", has_ids=False)


def _is_entry(word: str) -> bool:
    return not word or is_number(word) or word.lower() in _WORDS


def _are_labels(words: list[str]) -> bool:
    return all(words) and len(set(words)) == len(words)
