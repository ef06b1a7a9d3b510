"""Reads a .mat file in a process of its own, since a damaged one can crash scipy's reader."""

import io
import pickle
import subprocess
import sys
from typing import Any


def variables(content: bytes) -> dict[str, Any]:
    """A struct's fields are listed too, as in Problem.A. Raises ValueError."""
    done = subprocess.run([sys.executable, "-P", __file__], input=content, capture_output=True)
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(last_words.partition(": ")[2] if done.returncode == 1 else "it is damaged")
    found: dict[str, Any] = pickle.loads(done.stdout)
    structs = {name: value for name, value in found.items() if isinstance(value, dict)}
    return found | {f"{k}.{field}": v for k, own in structs.items() for field, v in own.items()}


if __name__ == "__main__":
    from scipy.io import loadmat

    stream: Any = io.BytesIO(sys.stdin.buffer.read())
    pickle.dump(loadmat(stream, simplify_cells=True), sys.stdout.buffer)
