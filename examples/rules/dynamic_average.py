"""Dynamic average consensus: track the mean contribution, and hold no estimate of anyone's action.

Each agent averages its estimate of the mean with its neighbours', steps with the total that this
implies, and adds the change of its own contribution. The estimates then always add up to the total.

Graph: undirected with `weights = "metropolis"`, or complete; in lock-step and without loss. Any
other mixing changes the sum of the estimates. The built-in `tracking` needs none of that.
"""


class DynamicAverage:
    tracks_total = True

    def __init__(self, view, step=0.1):
        self.view, self.step = view, step
        self.offset = 0.0  # the estimate of the mean, less the own contribution

    def send(self, z, recipient):
        return self.view.contribution(z[self.view.own]) + self.offset

    def update(self, z, heard):
        view, action = self.view, z[self.view.own]
        part = view.contribution(action)
        mean = view.mix(part + self.offset, heard)
        self.offset = mean - part
        slope = view.gradient(action, total=view.players * mean)
        z[view.own] = view.proximal(action - self.step * slope, self.step)
        return z
