"""Turns numpy and pandas values into the plain lists, dicts and numbers that TOML would give.

pandas is never imported here: a value can be one of its types only if the user has imported it.
"""

import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nashmesh.api.caution import warn
from nashmesh.errors import InputError, listing
from nashmesh_topology.edges import edge_columns

_RECORDS = {"faults", "firms", "markets", "players", "shared"}
"""Keys that take a list of tables."""
_BY_NAME = {
    "step",
    "options",
    "params",
    "settings",
    "actions",
    "game",
    "network",
    "algorithm",
    "run",
}
"""Keys that take one table."""


def is_pandas(value: Any, *kinds: str) -> bool:
    pandas = sys.modules.get("pandas")
    return isinstance(value, tuple(getattr(pandas, kind, ()) for kind in kinds))


def plain(value: Any, key: str = "") -> Any:
    """Convert a value and all that it holds. Its scenario `key` says what a pandas index means."""
    if is_pandas(value, "Series", "DataFrame"):
        value = _unlabelled(value, key)
    elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return value.tolist()
    elif isinstance(value, np.ndarray) or is_pandas(value, "Index") or _is_pandas_array(value):
        value = value.tolist()
    if isinstance(value, Mapping):
        _check_same_order(value, key)
        return {name: plain(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, f"{key}.{index}") for index, item in enumerate(value)]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def by_label(series: Any, key: str) -> dict[str, Any]:
    """Return a Series's values, or a DataFrame's rows, by their labels."""
    labels = [str(label) for label in series.index]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f"{key}: the index has {twice!r} twice. Keep one.")
    return dict(zip(labels, series.to_numpy().tolist(), strict=True))


def in_players_order(row: Any, key: str, sizes: Callable[[], dict[str, int]]) -> Any:
    """Put a constraint's row in the players' order, if it is a Series indexed by their names.

    The names may be the first level of the index. Any other row is returned as it is.
    """
    if not is_pandas(row, "Series") or not _has_labels(row.index):
        return row
    size_of, labels = sizes(), [str(label) for label in row.index]
    if size_of.keys().isdisjoint(labels):
        labels = [str(label) for label in row.index.get_level_values(0)]
    if size_of.keys().isdisjoint(labels):
        return row
    entries: dict[str, list[Any]] = {name: [] for name in [*size_of, *labels]}
    for label, entry in zip(labels, row.tolist(), strict=True):
        entries[label].append(entry)
    for name, values in entries.items():
        if name not in size_of:
            raise InputError(f"{key}: the index has {name!r}, which is no player. Remove it.")
        if len(values) != size_of[name]:
            raise InputError(
                f"{key}: has {len(values)} entries for player {name!r}, and needs {size_of[name]}. "
                "Give 0 for a variable that takes no part."
            )
    return [entry for values in entries.values() for entry in values]


def check_steps(step: Any, sizes: Callable[[], dict[str, int]]) -> None:
    """Refuse an unlabelled Series with a step for each player, since a list is read by round."""
    is_bare = is_pandas(step, "Series") and not _has_labels(step.index)
    if is_bare and len(step) == len(sizes()) > 1:
        raise InputError(
            "step: this Series may be by player or by round. Index it by the players' names, "
            "or give `.tolist()` for a step in each round."
        )


def _is_pandas_array(value: Any) -> bool:
    extensions = sys.modules.get("pandas.api.extensions")
    return isinstance(value, getattr(extensions, "ExtensionArray", ()))


def _has_labels(axis: Any) -> bool:
    return bool(axis.tolist() != list(range(len(axis))))


def _unlabelled(table: Any, key: str) -> Any:
    """Turn a Series or DataFrame into records, edges, a dict or a list, as suits its key."""
    *_, parent, last = ["", *key.split(".")]
    if table.ndim == 2 and last in _RECORDS:
        if any(name is not None for name in table.index.names):
            table = table.reset_index(allow_duplicates=True)
        elif table.index.dtype.kind not in "iu":
            warn(f"{key}: the index is not used. If it is a column, give it that column's name.")
        return [_record(row, key) for _, row in table.astype(object).iterrows()]
    if table.ndim == 2 and (columns := edge_columns(table)) and "round" not in columns:
        return list(zip(columns["sender"], columns["receiver"], strict=True))
    if table.ndim == 1 and last in _RECORDS:
        return table.tolist()
    if table.ndim == 1 and parent in _RECORDS:
        return _record(table, key)
    if last in _BY_NAME and _has_labels(table.index):
        return by_label(table, key)
    if labelled := [axis for axis in table.axes if _has_labels(axis)]:
        labels = listing([str(label) for axis in labelled for label in axis])
        warn(
            f"The labels of {last if last.isalpha() else key} ({labels}) are not used: its entries "
            "are taken in the order in which they stand. If that is right, give `.to_numpy()`."
        )
    return table.to_numpy().tolist()


def _record(row: Any, key: str) -> dict[str, Any]:
    """Return a table's row as a dict, with no key for an empty cell."""
    return by_label(row.dropna(), key)


def _check_same_order(table: Mapping[str, Any], key: str) -> None:
    """Refuse an action set whose parts have the same pandas labels in different orders.

    pandas would align the parts by label, but here they are matched by position.
    """
    parts = dict(table)
    if isinstance(actions := table.get("actions"), Mapping):
        parts |= actions
    orders: dict[frozenset[Any], tuple[str, list[Any]]] = {}
    for name in ("lower", "upper", "center", "rows", "bounds"):
        for axis in parts[name].axes if is_pandas(parts.get(name), "Series", "DataFrame") else ():
            first, order = orders.setdefault(frozenset(axis), (name, list(axis)))
            if first != name and order != list(axis):
                owner = f"player {table['name']!r}" if "name" in table else key
                raise InputError(
                    f"{owner}: {first} and {name} have the same labels in different orders. "
                    "Put both in the order of the player's variables, with `.reindex`."
                )
