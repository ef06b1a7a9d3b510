"""The commonest study as a researcher would write it: the default game under loss, seed by seed.

It prints the median number of rounds, and draws nothing.
"""

import sys

import numpy as np

FIRMS, MARKETS, VARIABLES, LOSS, TOL = 20, 7, 32, 0.3, 1e-8


def rounds_to_converge(seed: int) -> int:
    generator, columns = np.random.default_rng(seed), np.arange(VARIABLES)
    owner = np.sort(columns % FIRMS)
    market = (generator.integers(MARKETS, size=FIRMS)[owner] + columns) % MARKETS
    slope = generator.uniform(0.01, 0.02, MARKETS)[market]
    jacobian = slope * (market[:, None] == market)
    jacobian += np.diag(2 * generator.uniform(5, 8, VARIABLES) + slope)
    offset = generator.uniform(1, 2, VARIABLES) - generator.uniform(10, 20, MARKETS)[market]
    capacity, step = generator.uniform(5, 10, VARIABLES), 1 / jacobian.diagonal()
    z = np.zeros((FIRMS, VARIABLES))
    for round_ in range(100_000):
        heard, order = generator.random((FIRMS, FIRMS)) < 0.1, generator.permutation(FIRMS)
        heard[order, np.roll(order, 1)] = True
        heard &= generator.random((FIRMS, FIRMS)) > LOSS
        np.fill_diagonal(heard, True)
        z = heard / heard.sum(axis=1, keepdims=True) @ z
        gradient = (jacobian * z[owner]).sum(axis=1) + offset
        z[owner, columns] = x = np.clip(z[owner, columns] - step * gradient, 0, capacity)
        if (
            round_ % 8 == 0
            and np.abs(x - np.clip(x - jacobian @ x - offset, 0, capacity)).max() < TOL
        ):
            return round_
    raise SystemExit(f"seed {seed} did not converge")


if __name__ == "__main__":
    print(np.median([rounds_to_converge(seed) for seed in range(int(sys.argv[1]))]))
