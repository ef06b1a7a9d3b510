"""What the user is told of how their files were read."""

from dataclasses import dataclass, field
from typing import SupportsInt


@dataclass
class Notes:
    readings: list[str] = field(default_factory=list)
    """A line on how each file was read."""
    warnings: list[str] = field(default_factory=list)
    """A line for each place where a file could also have meant something else."""


def counted(number: SupportsInt, noun: str) -> str:
    return f"{int(number):,} {noun}{'' if int(number) == 1 else 's'}"
