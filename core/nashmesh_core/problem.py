"""One player's problem: its own cost and action set, as functions of the whole profile."""

import numpy as np

from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.costs import AffineCost, FunctionCost
from nashmesh_core.profile import blocks
from nashmesh_core.sets import Box, Projection, projection
from nashmesh_core.shares import Affine, Private, Roster


class Problem:
    def __init__(self, private: Private, roster: Roster, index: int) -> None:
        places = blocks(roster.sizes)
        variables = places[-1].stop
        self.name = roster.names[index]
        self.block = places[index]
        self.project: Projection = projection(private.actions)
        self.cost: AffineCost | FunctionCost
        if isinstance(private.cost, Affine):
            self.cost = AffineCost(private.cost, variables)
        else:
            players = dict(zip(roster.names[: roster.players], places, strict=False))
            self.cost = FunctionCost(private.cost, players, self.block, variables)
            if (custom := self.cost.user_projection) is not None:
                self.project = lambda action: custom(action.copy())
        self.is_affine = isinstance(self.cost, AffineCost)
        self.box = self.project if isinstance(self.project, Box) else None

        self.usage: Array = np.array(private.usage, dtype=float).reshape(-1, roster.sizes[index])
        """Its own entries of each shared constraint's row."""
        self.prices = slice(variables - len(self.usage), variables)
        self.gradient = self._priced_gradient if private.usage else self.cost.gradient

    def _priced_gradient(self, profile: Array) -> Array:
        charges: Array = np.add.reduce(self.usage * profile[self.prices, None])
        return self.cost.gradient(profile) + charges

    def jacobian(self, profile: Array) -> Array:
        """Its own rows, with a column for each entry of the profile."""
        rows = self.cost.jacobian(profile)
        rows[:, self.prices] += self.usage.T
        return rows

    def residual(self, profile: Array) -> float:
        """‖x_i − Π[x_i − ∇_i J_i(x)]‖∞, which is zero at a best response."""
        action, gradient = profile[self.block], self.gradient(profile)
        if self.box is None:
            return max_norm(action - self.project(action - gradient))
        # The same, as a clipped gradient, which a large action cannot round away.
        step = np.maximum(gradient, action - self.box.upper)
        return max_norm(np.minimum(step, action - self.box.lower))
