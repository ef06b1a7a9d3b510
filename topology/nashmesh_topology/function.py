"""A graph sequence that the user wrote as a function of the round k, and perhaps a generator."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from nashmesh_core.problem.usercode import UserCodeError, describe, load
from nashmesh_core.protocol.shares import Code
from nashmesh_core.seeds import derive_seed
from nashmesh_topology.edges import Naming, Pairs, pairs_of, weights_of


class GraphFunction:
    def __init__(self, code: Code, names: list[str], seed: int) -> None:
        self._code, self._names, self._seed = code, names, seed
        self._index = {name: index for index, name in enumerate(names)}
        self._function = load(code)["graph"]
        self._takes_a_generator = _needs_two_arguments(self._function)
        self._naming: Naming | None = None

    def __call__(self, round_: int) -> list[list[int]]:
        return self.with_weights(round_)[0]

    def with_weights(self, round_: int) -> tuple[list[list[int]], list[float | None]]:
        """Return the round's edges as [sender, receiver] indices, and each one's weight or None."""
        try:
            pairs = self._pairs(round_)
            if self._naming is None:  # from round 0, so that a restarted service agrees
                self._naming = Naming(self._names, [self._pairs(0) if round_ else pairs])
            edges = self._naming.edges(pairs)
        except Exception as error:
            doing = f"the graph of round {round_}"
            raise UserCodeError(describe(error, self._code.file, doing)) from None
        return [[self._index[name] for name in edge] for edge in edges], weights_of(pairs)

    def _pairs(self, round_: int) -> Pairs:
        if not self._takes_a_generator:
            return pairs_of(self._function(round_), len(self._names))
        # Each round has a generator of its own, so that any round can be asked for at any time.
        generator = np.random.default_rng(derive_seed(self._seed, "graph", round_))
        return pairs_of(self._function(round_, generator), len(self._names))


def _needs_two_arguments(function: Callable[..., Any]) -> bool:
    """Return whether a second argument is required. One with a default is the user's own."""
    try:
        inspect.signature(function).bind(0)
    except TypeError:
        return True
    except ValueError:  # some built-in functions have no signature
        pass
    return False
