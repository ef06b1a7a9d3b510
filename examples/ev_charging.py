"""Electric vehicles choose when to charge overnight, on a feeder that limits the cheapest hours.

Each owner knows only its own need and wear. The price of an hour rises with the total load, so
that total is all that the vehicles pass round.
"""

import numpy as np

import nashmesh as nm

BASE_LOAD = np.array([30.0, 22, 14, 10, 11, 18])  # kW from 22:00 on, without the vehicles
FEEDER_LIMIT = [np.inf, np.inf, np.inf, 10, 10, np.inf]  # kW, for the vehicles together


def bill(x, wear):
    return 0.01 * (BASE_LOAD + x.total) @ x.own + wear * x.own @ x.own


def vehicle(name, need_kwh, wear):
    plan = nm.Budget(total=need_kwh, upper=7.0, exact=True)
    return nm.Player(name, bill, size=len(BASE_LOAD), actions=plan, params={"wear": wear})


vehicles = [vehicle("van", 20, 0.004), vehicle("taxi", 16, 0.008), vehicle("compact", 8, 0.012)]
feeder = nm.Capacity("feeder", FEEDER_LIMIT)

result = nm.run(vehicles, shared=[feeder], network="ring", rule="tracking", tol=1e-6)

print(result.message)
for name, plan in result.x.items():
    print(f"{name:8}", plan.round(2))
print("total   ", sum(result.x.values()).round(2))
print("price   ", result.prices["feeder"].round(4))
