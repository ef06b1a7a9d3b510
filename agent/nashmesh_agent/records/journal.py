"""The journal: which estimates came in, and which each step used, but not their values.

A replay recomputes the run from it. Each life (each start of an agent's process) has its own. The
file is a series of chunks: a length and a CRC-32, then that many bytes of msgpack. The first holds
the format and the first round, and each of the others a `Chunk`. docs/run-folder.md has more.
"""

import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import msgpack

from nashmesh_agent.effects import Stepped, Told
from nashmesh_core.protocol.messages import Estimate
from nashmesh_core.protocol.records import RecordError

FORMAT = 1

_CHUNK_HEADER = struct.Struct("<II")
_STEPS_PER_CHUNK = 256


class JournalError(RecordError):
    """The journal is damaged."""


class Chunk(NamedTuple):
    steps: list[list[int]]
    """For each step: its round, then the sender, round and version of each estimate used.

    An estimate's version is the round in which it was first current.
    """
    receipts: list[int]
    """For each estimate received, whether used or not: its sender and round."""
    checksum: int | None
    """The CRC-32 of the agent's estimate after the last of the steps."""
    is_last: bool
    perron: list[float]
    """For each step, the agent's entry of the Perron vector. Empty if the rule needs none."""
    told: Sequence[list[int]] = ()
    """For each time that the rule sent, or read who its recipients are: how many of these steps
    came before, the round, and the recipients."""
    weights: Sequence[list[float]] = ()
    """For each step, the mixing weights from the topology service. Empty if it gave none."""


class JournalWriter:
    def __init__(
        self, append: Callable[[bytes], None], first_round: int, write_ahead: bool
    ) -> None:
        """With `write_ahead`, a step is on disk before its result is sent, to survive a kill."""
        self._write = append
        self._steps_per_chunk = 1 if write_ahead else _STEPS_PER_CHUNK
        self._steps: list[list[int]] = []
        self._receipts: list[int] = []
        self._perron: list[float] = []
        self._told: list[list[int]] = []
        self._weights: list[list[float]] = []
        self._z = b""
        self._append((FORMAT, first_round))

    def received(self, estimate: Estimate) -> None:
        self._receipts += estimate[:2]

    def told(self, told: Told) -> None:
        self._told.append([len(self._steps), told.round, *told.recipients])
        if self._steps_per_chunk == 1:
            self._flush(is_last=False)

    def stepped(self, step: Stepped) -> None:
        record = [step.round]
        for estimate in step.used:
            record += estimate[:3]
        self._steps.append(record)
        if step.perron:
            self._perron.append(step.perron)
        self._weights.append(step.weights)
        self._z = step.z
        if len(self._steps) >= self._steps_per_chunk:
            self._flush(is_last=False)

    def flush(self) -> None:
        """Write the steps that wait for a full chunk, so that a slow run can be followed."""
        if self._steps:
            self._flush(is_last=False)

    def close(self) -> None:
        self._flush(is_last=True)

    def _flush(self, is_last: bool) -> None:
        checksum = zlib.crc32(self._z) if self._steps else None
        parts = (self._perron, self._told, self._weights if any(self._weights) else [])
        self._append(Chunk(self._steps, self._receipts, checksum, is_last, *parts))
        self._steps, self._receipts, self._perron, self._told, self._weights = [], [], [], [], []

    def _append(self, content: tuple[Any, ...]) -> None:
        body = msgpack.packb(content)
        self._write(_CHUNK_HEADER.pack(len(body), zlib.crc32(body)) + body)


class JournalReader:
    def __init__(self, read: Callable[[int, int], bytes], path: str) -> None:
        """`read` takes an offset and a length, and gives fewer bytes where the file ends."""
        self.path, self._read_bytes = path, read
        self.is_cut = True
        """Whether the journal may be cut short. Reading the chunk of a clean end clears it."""
        self._offset = 0
        header = self._read()
        if header is not None and not (_are_ints(header) and header[:-1] == [FORMAT]):
            raise JournalError(f"{path} is not a journal of format {FORMAT}")
        self.first_round: int = 0 if header is None else header[1]

    def __iter__(self) -> Iterator[Chunk]:
        while (content := self._read()) is not None:
            if not _is_chunk(content):
                raise JournalError(f"{self.path} is damaged before byte {self._offset}")
            chunk = Chunk(*content[:7])
            self.is_cut = not chunk.is_last
            yield chunk

    def _read(self) -> Any:
        header = self._read_bytes(self._offset, _CHUNK_HEADER.size)
        if len(header) < _CHUNK_HEADER.size:
            return None
        length, checksum = _CHUNK_HEADER.unpack(header)
        body = self._read_bytes(self._offset + len(header), length)
        if len(body) < length:
            return None
        try:
            if zlib.crc32(body) != checksum:
                raise ValueError
            content = msgpack.unpackb(body)
        except Exception:  # msgpack does not promise which
            raise JournalError(f"{self.path} is damaged at byte {self._offset}") from None
        self._offset += _CHUNK_HEADER.size + length
        return content


def chunks_backwards(tail: bytes) -> Iterator[Chunk]:
    """Yield the chunks in the last bytes of a journal, the newest first.

    A chunk begins wherever a length and a checksum fit the bytes up to the next one.
    """
    end = len(tail)
    for start in range(end - _CHUNK_HEADER.size - 1, -1, -1):
        length, checksum = _CHUNK_HEADER.unpack_from(tail, start)
        first = start + _CHUNK_HEADER.size
        if first + length == end and length and zlib.crc32(tail[first:end]) == checksum:
            if _is_chunk(content := msgpack.unpackb(tail[first:end])):
                yield Chunk(*content[:7])
            end = start


def _are_ints(items: Any) -> bool:
    return isinstance(items, list) and set(map(type, items)) <= {int}


def _are_floats(items: Any) -> bool:
    return isinstance(items, list) and set(map(type, items)) <= {float}


def _is_chunk(content: Any) -> bool:
    if not (isinstance(content, list) and len(content) >= 5 and isinstance(content[0], list)):
        return False
    steps, receipts, _, _, perron = content[:5]
    told, weights = [*content[5:], [], []][:2]
    if not (_are_floats(perron) and isinstance(told, list) and isinstance(weights, list)):
        return False
    if not all(_are_ints(entry) and len(entry) >= 2 for entry in told):
        return False
    if not all(map(_are_floats, weights)):
        return False
    steps_are_whole = all(_are_ints(step) and len(step) % 3 == 1 for step in steps)
    return steps_are_whole and _are_ints(receipts) and len(receipts) % 2 == 0
