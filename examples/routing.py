"""Three carriers route their lorries over a small road network, whose bridge takes only so many.

A carrier splits its lorries between its own routes. Which roads those use is its own business:
the others learn only the flow on each road. The bridge's price is the toll that keeps the limit.

    A ---- B
    |    / |
    |  /   |      B to C is the bridge
    C ---- D
"""

import numpy as np

import nashmesh as nm

ROADS = ["AB", "AC", "BC", "BD", "CD"]
FREE_MINUTES = np.array([10.0, 25, 4, 25, 10])
WIDTH = np.array([40.0, 60, 30, 60, 40])  # lorries an hour at which the time is half as long again
LIMITS = [np.inf, np.inf, 25, np.inf, np.inf]


def minutes_driven(x, uses):
    return FREE_MINUTES * (1 + 0.5 * (x.total / WIDTH) ** 2) @ uses @ x.own


def carrier(name, lorries, *routes):
    uses = np.array([[road in route for route in routes] for road in ROADS], dtype=float)
    split = {"size": len(routes), "actions": nm.Simplex(lorries)}
    return nm.Player(name, minutes_driven, **split, params={"uses": uses}, contribution=uses)


carriers = [
    carrier("north", 40, "ABD", "ACD", "ABCD"),
    carrier("quarry", 20, "BD", "BCD"),
    carrier("dairy", 15, "AC", "ABC"),
]

result = nm.run(carriers, shared=[nm.Capacity("toll", LIMITS)], rule="tracking", tol=1e-6)

print(result.message)
for name, split in result.x.items():
    print(f"{name:7}", split.round(3))
for road, flow, toll in zip(
    ROADS, result.summary["total"]["value"], result.prices["toll"], strict=True
):
    print(f"{road}: {flow:6.3f} lorries an hour, toll {toll:.3f} minutes")
