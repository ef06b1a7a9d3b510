"""The action profile, as a user's function sees it."""

from itertools import accumulate, pairwise

from nashmesh_core.arrays import Array


def blocks(sizes: list[int]) -> list[slice]:
    """Where each player's action sits in the profile."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]


class Profile:
    """One player's estimate of everyone's actions. `x["b"]` is its estimate of b's."""

    def __init__(self, values: Array, places: dict[str, slice], own: slice) -> None:
        self.all = values
        """Every action, end to end in the players' order."""
        self.own = values[own]
        self._places = places
        self._own = own

    def __getitem__(self, name: str) -> Array:
        return self.all[self._places[name]]

    @property
    def others(self) -> list[Array]:
        """The other players' actions, in the players' order."""
        return [self.all[place] for place in self._places.values() if place != self._own]
