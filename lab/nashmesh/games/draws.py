"""Draws a game's random parameters, uniformly from the ranges [low, high] that a scenario gives."""

from collections.abc import Iterator
from itertools import count, repeat

import numpy as np

from nashmesh.scenario.keys.games import GameKeys
from nashmesh_core.seeds import derive_seed


def generator(seed: int, key: str) -> np.random.Generator:
    """Return a stream for this key alone, so that its draws do not depend on the other ranges."""
    return np.random.default_rng(derive_seed(seed, "game", key))


def drawn_rows(table: GameKeys, seed: int, **keys: str) -> Iterator[dict[str, float | None]]:
    """Return an endless iterator of rows, each a dict from a column's name to a drawn value.

    `keys` maps each column to the field of `table` that holds its range, as in
    capacity="market_capacity". If that field is None, so is the value.
    """

    def draws(key: str) -> Iterator[float | None]:
        if getattr(table, key) is None:
            return repeat(None)
        (low, high), stream = getattr(table, key), generator(seed, key)
        return (low + (high - low) * stream.random() for _ in count())

    columns = {column: draws(key) for column, key in keys.items()}
    return ({column: next(values) for column, values in columns.items()} for _ in count())


def numbered(word: str, number: int, of: int) -> str:
    """Return a name such as firm-07. `number` counts from 0, and the names from 1."""
    return f"{word}-{number + 1:0{max(2, len(str(of)))}}"
