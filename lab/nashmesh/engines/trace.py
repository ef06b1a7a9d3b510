"""Opens trace.csv, the log of sampled estimates, for engines with no coordinator to write it."""

from pydantic_core import to_json

from nashmesh.runs.folder import RunFolder
from nashmesh_coordinator.trace import TraceWriter


def open_trace(folder: RunFolder) -> TraceWriter:
    return TraceWriter(folder.path, max(folder.manifest.lengths), _spell)


def _spell(values: list[float]) -> str:
    """Format numbers as exactly as `repr` does, but faster.

    `repr` would take a tenth of a virtual run, and half of a run with very many players.
    """
    return to_json(values)[1:-1].decode()
