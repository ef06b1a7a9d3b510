"""A temporary folder, for a run or a sweep with `out=False`."""

import shutil
import tempfile
import weakref
from pathlib import Path


class Scratch:
    """The folder at `path` is deleted when this object is collected, or when Python ends."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="nashmesh-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
