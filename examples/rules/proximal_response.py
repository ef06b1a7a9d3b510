"""Proximal best response: average the estimates, then answer them, without straying far.

The new action minimises the own cost against the averaged estimate, plus weight/2 times the squared
distance from where it was. There is no step to fit to the own curvature, so a badly scaled cost
does no harm. The weight must be large enough for how strongly the players depend on each other.

Graph: any that stays connected, as for Algorithm 1.
"""


class ProximalResponse:
    def __init__(self, view, weight=1.0):
        self.view, self.weight = view, weight

    def update(self, z, heard):
        v = self.view.mix(z, heard)
        v[self.view.own] = self.view.best_response(v, self.weight)
        return v
