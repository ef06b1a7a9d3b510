"""The trace: a CSV file of numbers only, one row for each sample.

What the rules record goes beside it, as a line of JSON for each sample that has any.
"""

from collections.abc import Callable
from pathlib import Path

from nashmesh_core.arrays import unpack
from nashmesh_core.protocol.messages import Sample
from nashmesh_core.protocol.recorded import decode_recorded, encode_recorded
from nashmesh_core.service.files import append_whole, drop_torn_line

TRACE_FILE = "trace.csv"
RECORDED_FILE = "recorded.jsonl"
COLUMNS = ("round", "agent", "seconds", "residual", "disagreement", "change")
"""The first columns. The estimate follows, as z0, z1 and so on, and a short one ends in nan."""
COUNTS = ("payload_bytes", "gradient_evaluations", "cost_evaluations")
"""The last columns, which runs stored in format 1 lack."""


def _spell(values: list[float]) -> str:
    return ",".join(map(repr, values))


class TraceWriter:
    """Appends whole rows in single writes, so that the file is readable after a kill."""

    def __init__(
        self, folder: Path, variables: int, spell: Callable[[list[float]], str] = _spell
    ) -> None:
        """`variables` is the longest estimate's length, and `spell` joins floats with commas."""
        self._spell = spell
        self._path, self._variables = folder / TRACE_FILE, variables
        self._rows: list[str] = []
        self._recorded_path = folder / RECORDED_FILE
        self._recorded: list[bytes] = []
        if self._recorded_path.exists():
            drop_torn_line(self._recorded_path)
        self._first_taken_at: float | None = None
        if not drop_torn_line(self._path):
            estimate = (f"z{i}" for i in range(variables))
            self._rows.append(",".join([*COLUMNS, *estimate, *COUNTS]) + "\n")
            self.flush()

    def add(self, sample: Sample) -> None:
        if self._first_taken_at is None:
            self._first_taken_at = sample.taken_at
        seconds = sample.taken_at - self._first_taken_at
        values = unpack(sample.z).tolist()
        z = self._spell(values) + ",nan" * (self._variables - len(values))
        self._rows.append(
            f"{sample.round},{sample.sender},{seconds:.6f},{sample.residual:.6e},"
            f"{sample.disagreement:.6e},{sample.change:.6e},{z},{sample.payload_bytes},"
            f"{sample.gradient_evaluations},{sample.cost_evaluations}\n"
        )
        if sample.recorded:
            on_one_line = encode_recorded(decode_recorded(sample.recorded)) or b"{}"
            line = b'{"round": %d, "agent": %d, "values": %b}\n'
            self._recorded.append(line % (sample.round, sample.sender, on_one_line))

    def flush(self) -> None:
        append_whole(self._path, "".join(self._rows).encode())
        self._rows.clear()
        if self._recorded:
            append_whole(self._recorded_path, b"".join(self._recorded))
            self._recorded.clear()
