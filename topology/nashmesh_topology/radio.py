"""Mobile radios: i reaches j when j is within i's range. Unequal ranges make links one-way."""

import numpy as np

_FASTEST_LAPS = 3


def radio_graphs(size: int, ranges: list[float], period: int, seed: int) -> list[list[list[int]]]:
    """Return the [sender, receiver] pairs of each round of one period.

    Each node runs a closed Lissajous curve in the unit square. Its range is drawn uniformly between
    the two `ranges`.
    """
    generator = np.random.default_rng(seed)
    reach = ranges[0] + (ranges[1] - ranges[0]) * generator.random((size, 1))
    laps = np.floor(1 + _FASTEST_LAPS * generator.random((size, 2)))
    phases = generator.random((size, 2))
    graphs = []
    for round_ in range(period):
        places = (1 + np.sin(2 * np.pi * (laps * round_ / period + phases))) / 2
        distances = np.linalg.norm(places[:, None] - places, axis=-1)
        np.fill_diagonal(distances, np.inf)
        graphs.append(np.argwhere(distances <= reach).tolist())
    return graphs
