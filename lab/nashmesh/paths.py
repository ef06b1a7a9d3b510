"""New folders that overwrite nothing, and names that are safe in them."""

import re
import shutil
from collections.abc import Collection
from datetime import datetime
from itertools import count
from pathlib import Path

from nashmesh.errors import InputError, listing
from nashmesh.wording import either

LOCK_FILE = ".lock"

_LITTER = (".DS_Store", "Thumbs.db")


def claim_empty(path: Path, first: str, replaceable: str = "") -> None:
    """Make the subfolder `first` in a new or empty folder. If two processes race, one fails.

    `replaceable` names what the folder holds, such as a run, if the error should offer to overwrite
    it.
    """
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(path.iterdir()):
            raise FileExistsError
        (path / first).mkdir()
    except (FileExistsError, NotADirectoryError):
        out, flag = either("out=", "--out"), either("overwrite=True", "--overwrite")
        raise InputError(
            f"{path}: is in the way, and nothing is overwritten. Give {out} a new or empty folder."
            + (f" To replace the {replaceable} that is there, add {flag}." if replaceable else "")
        ) from None


def require_new(path: Path) -> None:
    """Refuse a place that has anything in it, before the work whose results are to go there."""
    claim_empty(path, first=LOCK_FILE)
    (path / LOCK_FILE).rmdir()


def clear(path: Path, mark: str, ours: Collection[str]) -> None:
    """Empty a folder that has the file `mark`, but refuse if it holds a name not in `ours`."""
    if not (path / mark).is_file():
        return
    entries = [entry for entry in path.iterdir() if entry.name != LOCK_FILE]
    entries.sort(key=lambda entry: entry.name == mark)  # the mark is deleted last
    if others := [repr(entry.name) for entry in entries if entry.name not in {*ours, *_LITTER}]:
        raise InputError(
            f"{path}: also holds {listing(others)}, so it is not overwritten. Move that away."
        )
    for entry in entries:
        shutil.rmtree(entry) if entry.is_dir() and not entry.is_symlink() else entry.unlink()


def claim_default_path(label: str) -> Path:
    """Make a new, empty folder in ./runs, even if other runs start in the same second."""
    parent = Path("runs")
    parent.mkdir(exist_ok=True)
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{slug(label)}"
    for attempt in count(1):
        path = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            path.mkdir()
        except FileExistsError:
            continue
        break
    return path


def folder_name(index: int, name: str) -> str:
    """Return a name for an agent's folder that is safe in a path, whatever the agent is called."""
    return f"{index:03}-{slug(name)}"


def slug(text: str) -> str:
    return re.sub("[^a-z0-9]+", "-", text.lower())[:32].strip("-") or "unnamed"
