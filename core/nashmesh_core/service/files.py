"""Reads files, and writes them whole or not at all, even when the disk fills up."""

import contextlib
import errno
from pathlib import Path

from nashmesh_core.protocol.records import Record, RecordError, from_data, parse_json

NO_ROOM = frozenset({errno.ENOSPC, errno.EDQUOT, errno.EFBIG})
_NOT_ALLOWED = frozenset({errno.EACCES, errno.EPERM, errno.EROFS})


def write_atomically(path: Path, text: str) -> None:
    """Write a file so that a reader sees all of it or none of it."""
    draft = path.with_name(f".{path.name}.tmp")
    try:
        draft.write_text(text, encoding="utf-8", newline="\n")
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def append_whole(path: Path, content: bytes) -> None:
    """Append all of the content to the file, or none of it."""
    with path.open("ab", buffering=0) as file:
        size, written = file.tell(), 0
        try:
            while written < len(content):
                written += file.write(content[written:])
        except OSError as error:
            file.truncate(size)
            raise OSError(error.errno, error.strerror, str(path)) from None


def drop_torn_line(path: Path) -> int:
    """Remove a last line that a kill cut short. Return the size, which is 0 for a new file."""
    with path.open("a+b") as file:
        file.seek(0)
        return file.truncate(sum(len(line) for line in file if line.endswith(b"\n")))


def describe_os_error(error: OSError, out: str = "--out") -> str:
    """Return a message that says what failed, and for a disk also what to do about it."""
    problem = f"{error.strerror or error}."
    if error.filename:
        problem = f"{error.filename}: {problem}"
    if error.errno in NO_ROOM:
        return f"{problem} What was written is kept. Make room, or give {out} another disk."
    if error.errno in _NOT_ALLOWED and error.filename:
        return f"{problem} Change its permissions, or use another folder."
    return problem


def read_part(path: Path, offset: int, length: int) -> bytes:
    """Read part of a file. It is opened each time, so a thousand can be read side by side."""
    with path.open("rb") as file:
        length = min(length, max(0, file.seek(0, 2) - offset))  # a damaged length may be huge
        file.seek(offset)
        return file.read(length)


def read_record(kind: type[Record], path: Path) -> Record:
    try:
        return from_data(kind, parse_json(path.read_bytes()))
    except RecordError as error:
        raise RecordError(f"{path}: {error}") from None
