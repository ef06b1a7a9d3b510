"""Reads a .mat file in a process of its own, since a damaged one can crash scipy's reader."""

import io
import math
import pickle
import struct
import subprocess
import sys
import zlib
from typing import Any

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of an element that holds a zlib stream
_PIECE_BYTES = 2**14  # a stream is inflated in pieces of this size, each to at most 17 MB


def variables(content: bytes, most_cells: int) -> dict[str, Any]:
    """Return the file's variables by name, and each field of a struct as "struct.field".

    This module is run as a script, which takes `content` on standard input and writes the variables
    as a pickle. If it fails, ValueError is raised.
    """
    command = [sys.executable, "-P", __file__, str(most_cells)]
    done = subprocess.run(command, input=content, capture_output=True)
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(last_words.partition(": ")[2] if done.returncode == 1 else "it is damaged")
    found: dict[str, Any] = pickle.loads(done.stdout)
    structs = {name: value for name, value in found.items() if isinstance(value, dict)}
    return found | {f"{k}.{field}": v for k, s in structs.items() for field, v in s.items()}


def _inflates_beyond(content: bytes, most_bytes: int) -> bool:
    """Return whether the file's compressed elements come to more than `most_bytes` when inflated.

    The listed shapes cannot show that, since a struct hides the sizes of its fields.
    """
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    at, size = _HEADER_BYTES, 0
    while order and at + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, at)
        element, at = content[at + 8 : at + 8 + length], at + 8 + length
        inflater = zlib.decompressobj()
        for start in range(0, len(element) if kind == _COMPRESSED else 0, _PIECE_BYTES):
            size += len(inflater.decompress(element[start : start + _PIECE_BYTES]))
            if size > most_bytes:
                return True
    return False


def _load(content: bytes, most_cells: int) -> Any:
    from scipy.io import loadmat, whosmat

    stream: Any = io.BytesIO(content)
    # MATLAB lists a sparse matrix of truth values as logical, so only its bytes can tell.
    shapes = [shape for _, shape, kind in whosmat(stream) if kind not in ("sparse", "logical")]
    if max(map(math.prod, shapes), default=0) > most_cells or _inflates_beyond(
        content, 8 * most_cells
    ):
        raise ValueError(f"it has more than the limit of {most_cells:,} cells. Save it as sparse")
    return loadmat(stream, simplify_cells=True)


if __name__ == "__main__":
    pickle.dump(_load(sys.stdin.buffer.read(), int(sys.argv[1])), sys.stdout.buffer, protocol=5)
