"""The folder of a run or a sweep that is to leave none."""

import shutil
import tempfile
import weakref
from pathlib import Path


class Scratch:
    """It goes when nothing holds this any longer, or when Python ends."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="nashmesh-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
