"""The action profile, as a user's function sees it."""

from collections.abc import Callable
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.seeds import derive_seed

_NO_TOTAL = (
    "reads x.total, and the players' actions differ in size. Give each player a contribution: the "
    "matrix that turns its action into its part of the total"
)


def blocks(sizes: list[int]) -> list[slice]:
    """Return the slice of the profile that holds each player's action."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]


class Moment:
    """The round and seed with which a player's functions are being called.

    It also records whether any of them has read `x.round` or `x.random`, which shows that the
    function changes with time or is random.
    """

    def __init__(self, seed: int = 0) -> None:
        self.seed, self.round = seed, 0
        self.round_was_read = self.random_was_read = False


class NotKnownError(Exception):
    """A function has read what its agent is not told. The message completes "the cost ..."."""


class Profile:
    """One player's estimate of everyone's actions. `x["b"]` is its estimate of b's.

    `values` holds the actions end to end. `places` gives each player's slice of it by name, and
    `own` is this player's slice. `total`, if it is given, computes `x.total` from the values.
    """

    def __init__(
        self,
        values: Array,
        places: dict[str, slice],
        own: slice,
        moment: Moment | None = None,
        total: Callable[[Array], Array] | None = None,
    ) -> None:
        self.own = values[own]
        # Filling the cache of `all` here spares it the lock that its first call would take.
        self._values = self.__dict__["all"] = values
        self._places = places
        self._own = own
        self._moment = moment or Moment()
        self._total = total

    def __getitem__(self, name: str) -> Array:
        return self._values[self._places[name]]

    @cached_property
    def all(self) -> Array:
        """Every action, end to end in the players' order."""
        return self._values

    @property
    def others(self) -> list[Array]:
        """The other players' actions, in the players' order."""
        return [self._values[place] for place in self._places.values() if place != self._own]

    @property
    def total(self) -> Array:
        """The sum of all players' contributions, the own one included."""
        if self._total is not None:
            return self._total(self._values)
        if len(sizes := {place.stop - place.start for place in self._places.values()}) > 1:
            raise NotKnownError(_NO_TOTAL)
        total: Array = np.add.reduce(self._values.reshape(-1, sizes.pop()))
        return total

    @property
    def round(self) -> int:
        """The round k, for a cost that changes with time."""
        self._moment.round_was_read = True
        return self._moment.round

    @cached_property
    def random(self) -> np.random.Generator:
        """A generator that repeats its draws within a round, so that differences can be taken."""
        moment = self._moment
        moment.random_was_read = True
        return np.random.default_rng(derive_seed(moment.seed, "cost", moment.round))


class TrackedProfile(Profile):
    """The profile under a rule that tracks the total: it estimates sums, and no other's action.

    The values are the player's own action, and then the sums over the other players.
    """

    def __getitem__(self, name: str) -> Array:
        if name not in self._places:
            raise _not_tracked(f"x[{name!r}]")
        return self.own

    @property
    def all(self) -> Array:
        raise _not_tracked("x.all")

    @property
    def others(self) -> list[Array]:
        raise _not_tracked("x.others")

    @property
    def total(self) -> Array:
        if self._total is None:
            raise NotKnownError(_NO_TOTAL)
        return self._total(self._values)


def _not_tracked(what: str) -> NotKnownError:
    return NotKnownError(
        f"reads {what}, and under this rule no player is told another's action. Write it with "
        "x.own and x.total, or use a rule that estimates every action, such as the default"
    )
