"""Electric vehicles choose when to charge overnight, on a feeder that limits the cheapest hours.

Each owner knows only its own need and wear. The price of an hour rises with the total load.
"""

import networkx as nx
import numpy as np

import nashmesh as nm

HOURS = ["22", "23", "00", "01", "02", "03"]
BASE_LOAD = np.array([30.0, 22, 14, 10, 11, 18])  # kW, without the vehicles
LIMITED = ["01", "02"]
FEEDER_LIMIT = 10.0  # kW, for the vehicles together


def bill(x, wear):
    load = BASE_LOAD + x.own + sum(x.others)
    return 0.01 * load @ x.own + wear * x.own @ x.own


def vehicle(name, need_kwh, wear):
    plan = nm.Budget(total=need_kwh, upper=7.0, exact=True)
    return nm.Player(name, bill, size=len(HOURS), actions=plan, params={"wear": wear})


vehicles = [vehicle("van", 20, 0.004), vehicle("taxi", 16, 0.008), vehicle("compact", 8, 0.012)]
limits = [
    nm.Shared(f"feeder-{hour}", np.tile(np.array(HOURS) == hour, len(vehicles)) * 1.0, FEEDER_LIMIT)
    for hour in LIMITED
]
ring = nx.cycle_graph(len(vehicles) + len(limits), nx.DiGraph)  # each limit is an agent too

result = nm.run(vehicles, shared=limits, network=ring, rule="relay", tol=1e-6)

print(result.message)
for name, plan in result.x.items():
    print(f"{name:8}", plan.round(2))
print("total   ", sum(result.x.values()).round(2))
print({name: round(price, 4) for name, price in result.prices.items()})
