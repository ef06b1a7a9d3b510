"""A primal-dual method in which each agent keeps its own multipliers, so there is no keeper.

Each agent answers for an even share of every bound. Its multipliers rise with its excess over that
share, and are pulled towards its neighbours'. A running sum of that pull, the `credit`, moves room
between the agents until all the multipliers agree, which is the variational equilibrium.

Graph: fixed and undirected with `weights = "metropolis"`, in lock-step and without loss, so that
the credits add up to 0.
"""

import numpy as np


class PrimalDual:
    keeps_prices = True

    def __init__(self, view, step=0.1, price_step=0.2):
        self.view, self.step, self.price_step = view, step, price_step
        self.prices = self.credit = np.zeros(len(view.bounds))

    def send(self, z, recipient):
        return z, self.prices

    def update(self, z, heard):
        view, own = self.view, self.view.own
        v = z + sum(other.weight * (other.message[0] - z) for other in heard)
        pull = sum(other.weight * (other.message[1] - self.prices) for other in heard)
        slope = view.gradient(v) + self.prices @ view.rows
        v[own] = view.proximal(v[own] - self.step * slope, self.step)

        self.credit = self.credit + pull
        excess = view.rows @ v[own] - view.bounds / view.players
        prices = self.prices + pull + self.price_step * (excess + self.credit)
        self.prices = np.where(view.is_equality, prices, np.maximum(prices, 0))
        view.record(prices=self.prices)
        return v
