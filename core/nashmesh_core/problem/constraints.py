"""The constraints of one player that are given as functions: its own, and shared ones.

An own constraint binds this player alone, and a shared one binds several players. The profile is
the vector of everyone's actions.
"""

from collections.abc import Sequence

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.problem.coupling import GROUPS
from nashmesh_core.problem.functions import ProfileMaker, with_arrays
from nashmesh_core.problem.usercode import (
    SHARED_ROLE,
    UndefinedError,
    UserCodeError,
    UserFunction,
    load,
)
from nashmesh_core.protocol.shares import SharedFunction

_NUDGE = 2.0**-20  # of each entry: far above rounding, and too short for a function to bend


class Constraints:
    """Several functions of the profile as one, with their values end to end."""

    def __init__(self, functions: Sequence[UserFunction], make_profile: ProfileMaker) -> None:
        self._functions, self._make_profile = functions, make_profile

    def __call__(self, profile: Array) -> Array:
        return np.concatenate(
            [function(self._make_profile(profile)) for function in self._functions]
        )

    def term_sizes(self, profile: Array) -> Array:
        """Return about how large the terms are that make up each value, even where they cancel.

        That is the value's own size, plus how much it would change if every action doubled.
        """
        values = self(profile)
        sizes: Array = np.abs(values)
        for first in range(min(GROUPS, len(profile))):
            nudged, group = profile.copy(), slice(first, None, GROUPS)
            # The nudges are uneven, so that a difference of two entries changes too.
            nudged[group] *= 1 - _NUDGE * (1 + np.arange(len(nudged[group])) * 0.618 % 1)
            try:
                sizes += np.abs(self(nudged) - values) / _NUDGE
            except UndefinedError:
                continue
        return sizes

    def violation(self, profile: Array) -> tuple[float, float]:
        """Return the most by which a value is above 0: absolutely, and relative to `term_sizes`."""
        excess = np.maximum(self(profile), 0)
        if not excess.any():
            return 0.0, 0.0
        relative = excess[excess > 0] / self.term_sizes(profile)[excess > 0]
        return float(excess.max()), float(relative.max())


def load_shared(share: SharedFunction) -> UserFunction:
    """Load a shared constraint's function. A `count` of 0 means that it is not yet known."""
    names = load(share.code)
    if not callable(names.get(share.function)):
        raise UserCodeError(f"{share.code.file}: defines no function {share.function!r}")
    parameters, size = with_arrays(share.parameters), share.count or None
    return UserFunction(SHARED_ROLE, names[share.function], share.code, parameters, size)
