"""Reads recorded.jsonl, whose lines each have a round, an agent and its rule's named values."""

import json
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nashmesh_core.arrays import Array
from nashmesh_core.protocol.records import RecordError


class Recording(NamedTuple):
    round: int
    agent: str
    value: Array


def read_recorded(path: Path, agents: list[str]) -> dict[str, list[Recording]]:
    """Return the recordings by name, in the order of the rounds and then of the agents."""
    samples = []
    lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []  # a kill can cut the last
    for number, line in enumerate(lines, 1):
        try:
            sample = json.loads(line)
            values = {name: np.array(value, float) for name, value in sample["values"].items()}
            samples.append(
                (int(sample["round"]), range(len(agents)).index(sample["agent"]), values)
            )
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
            raise RecordError(f"{path}: line {number} is damaged. Remove it") from None
    recorded = defaultdict(list)
    for round_, agent, values in sorted(samples, key=lambda sample: sample[:2]):
        for name, value in values.items():
            recorded[name].append(Recording(round_, agents[agent], value))
    return dict(recorded)
