"""The sums over all players that one player works with: x.total, and what is limited.

Each player adds `matrix @ action` to the sums. A limit is a bound on one of them, whose price (its
multiplier) the players agree among themselves. If the sums are tracked, a profile starts with the
player's own action and its estimate of the others' sums. If not, it starts with every action.
"""

from functools import lru_cache

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.protocol.shares import Roster, Total


class Sums:
    """The entries of x.total, and then the left side of each shared constraint with no keeper.

    A keeper is an extra agent that sets one constraint's price. The argument `usage` has this
    player's coefficients in the shared constraints, and the attribute has those in the limits.
    """

    def __init__(self, total: Total, usage: Array, roster: Roster) -> None:
        size = usage.shape[1]
        self.entries, self.limits = total.entries, total.limits
        self.is_tracked = roster.sums is not None
        self._players, self._size = roster.players, size
        self.others = slice(size, size + (roster.sums or 0))
        """Where a tracked profile has the other players' sums."""

        extra = usage if roster.agents == roster.players else usage[:0]
        self._has_contribution = total.contribution is not None
        self.is_identity = total.contribution is None and size == total.entries and not len(extra)
        self.matrix = _identity(size)[: total.entries]
        """What a unit of each own entry adds to each sum, with the shape (sums, own entries)."""
        if total.contribution is not None:
            self.matrix = np.array(total.contribution, dtype=float)
        if len(extra):
            self.matrix = np.vstack([self.matrix, extra])

        limited = [limit.entry for limit in total.limits]
        self.limited = np.array(limited, dtype=np.intp)
        self.bounds: Array = np.array([limit.bound for limit in total.limits])
        self.lowest_prices: Array = np.array([-np.inf if x.equal else 0.0 for x in total.limits])
        self.usage = self.matrix if limited == [*range(len(self.matrix))] else self.matrix[limited]

    def __call__(self, profile: Array) -> Array:
        if self.is_tracked:
            return profile[self.others] + self.part(profile[: self._size])
        # Without tracking, all players must contribute to x.total by the same matrix.
        actions = profile[: self._players * self._size].reshape(self._players, self._size)
        return self.part(np.add.reduce(actions))

    def total(self, profile: Array) -> Array:
        """Return x.total, which is the first `entries` of the sums."""
        # This repeats part of `__call__` for speed, since a user's cost may read x.total in every
        # call. It skips the shared rows, and the product with an identity matrix that they force.
        action = profile[: self._size]
        if not self.is_tracked:
            action = np.add.reduce(profile[: self._players * self._size].reshape(-1, self._size))
        if self._has_contribution:
            action = np.add.reduce(self.matrix[: self.entries] * action, 1)
        return profile[self.others][: self.entries] + action if self.is_tracked else action

    def excess(self, profile: Array) -> Array:
        """Return the excess of each limited sum over its bound."""
        return self(profile)[self.limited] - self.bounds

    def part(self, action: Array) -> Array:
        return action if self.is_identity else np.add.reduce(self.matrix * action, 1)

    def charge(self, prices: Array) -> Array:
        """Return what prices on x.total come to, for a unit of each own entry."""
        if self.is_identity:
            return prices
        charges: Array = np.add.reduce(self.matrix[: self.entries] * prices[:, None])
        return charges

    def jacobian(self, variables: int) -> Array:
        rows = np.zeros((len(self.matrix), variables))
        if self.is_tracked:
            rows[:, : self._size], rows[:, self.others] = self.matrix, _identity(len(rows))
        else:
            rows[:, : self._players * self._size] = np.tile(self.matrix, self._players)
        return rows


@lru_cache(8)
def _identity(size: int) -> Array:
    """Return a read-only identity matrix, which thousands of players can share."""
    identity = np.eye(size)
    identity.flags.writeable = False
    return identity
