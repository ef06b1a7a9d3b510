"""What the user is told of how their files were read."""

from dataclasses import dataclass, field
from typing import SupportsInt


@dataclass
class Notes:
    readings: list[str] = field(default_factory=list)
    """A line for each file."""
    warnings: list[str] = field(default_factory=list)
    """Where a file could also have meant something else."""


def counted(number: SupportsInt, noun: str) -> str:
    return f"{int(number):,} {noun}{'s' * (int(number) != 1)}"
