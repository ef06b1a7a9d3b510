"""Players with inertia: each action is a position, and the gradient is only a force on it.

    mass·x_i'' = −damping·x_i' − ∇_i J_i(z_i)

A player's mass is its own, from its `params`. Estimates of the others follow the neighbours', and
`result.plot(y="velocity")` draws what is recorded. The run does not stop while anyone still moves.

Graph: any that stays connected. The damping must outweigh the lag of the estimates.
"""

import numpy as np


class DoubleIntegrator:
    def __init__(self, view, dt=0.1, damping=2.0):
        self.view, self.dt, self.damping = view, dt, damping
        self.mass = view.params.get("mass", 1.0)
        self.velocity = np.zeros(view.own.stop - view.own.start)

    @property
    def state_residual(self):
        return self.velocity

    def update(self, z, heard):
        view, position = self.view, z[self.view.own]
        v = view.mix(z, heard)
        v[view.own] = position
        force = -self.damping * self.velocity - view.gradient(v)
        free = position + self.dt * (self.velocity + self.dt * force / self.mass)
        v[view.own] = view.project(free)
        self.velocity = (v[view.own] - position) / self.dt  # a wall takes the speed into it
        view.record(velocity=self.velocity)
        return v
