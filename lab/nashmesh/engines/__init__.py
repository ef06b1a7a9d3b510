"""The ways to run a plan."""

from enum import StrEnum


class Engine(StrEnum):
    PROCESSES = "processes"
    VIRTUAL = "virtual"
    MATRIX = "matrix"
    CONTAINERS = "containers"
