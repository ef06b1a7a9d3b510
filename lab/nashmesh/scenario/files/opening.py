"""The bytes of a user's file, out of whatever compression or archive they came in."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from nashmesh.errors import InputError, listing, suggest
from nashmesh.limits import MAX_FILE_BYTES

# These two tell a file's format by its first bytes.
_COMPRESSED = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\x00": lzma}
_SUFFIXES = {b"\x93NUMPY": ".npy", b"MATLAB ": ".mat", b"\xd0\xcf\x11\xe0": ".xls"}
# The members of an archive that are unlikely to be the data.
_NO_DATA = re.compile(r"(^|/)(\.|__MACOSX|readme|licen[cs]e|citation|meta\.|ent\.)|/$", re.I)
_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
)
_WORKBOOK_GROWTH = 4  # times the size limit, since a workbook wraps each cell's text in XML


class File(NamedTuple):
    title: str
    """What messages call the file."""
    name: str
    """The name of the file, or of the archive's member, in lower case and without .gz."""
    content: bytes
    part: str | None
    """What followed a # in the path, unless that was a member of an archive."""

    @property
    def suffix(self) -> str:
        by_content = (s for start, s in _SUFFIXES.items() if self.content.startswith(start))
        suffix = next(by_content, PurePosixPath(self.name).suffix)
        # Octave saves plain text under the suffix .mat.
        return ".txt" if suffix == ".mat" and self.content[:1] == b"#" else suffix

    def choose(self, parts: Sequence[str], likely: Sequence[str], noun: str) -> str:
        """Return the part (such as a sheet) that the path names, or else the only likely one."""
        if self.part is not None and self.part not in parts:
            raise InputError(f"{self.title}: no such {noun}. {suggest(self.part, parts)}")
        if self.part is None and not parts:
            raise InputError(f"{self.title}: has no {noun} to read.")
        if self.part is None and len(likely := likely or parts) > 1:
            example = f"{Path(self.title).name}#{likely[0]}"
            raise InputError(
                f"{self.title}: the {noun} could be {listing([*map(repr, likely)])}. Name one "
                f"after the path, as in {example!r}."
            )
        return self.part or likely[0]


def beside(base: Path, name: str) -> Path:
    """Return the path that a scenario in the folder `base` means by that name."""
    return base / Path(name.replace("\\", "/")).expanduser()


def open_file(path: Path, limit: int = MAX_FILE_BYTES) -> File:
    """Read and unpack a file. A path such as "data.zip#edges.csv" names one part of it."""
    title, part = str(path), None
    try:
        if "#" in title and not path.exists():
            whole, _, part = title.rpartition("#")
            path = Path(whole)
        with path.open("rb") as stream:
            file = File(title, path.name.lower(), _bounded(stream, title, limit), part)
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{title!r}: is not a file name.") from None
    except OSError as error:
        raise InputError(f"{title}: cannot be read ({error.strerror}).") from None
    try:
        file = _out_of_archive(_decompressed(file, limit), limit)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{title}: is damaged or cut short ({error}). Get it again.") from None
    if file.part is not None and file.suffix not in (".xlsx", ".mat", ".npz"):
        raise InputError(f"{title}: only archives, workbooks and .mat files have parts after a #.")
    return file


def _bounded(stream: IO[bytes] | io.BufferedIOBase, title: str, limit: int) -> bytes:
    parts, size = [], 0
    while part := stream.read(2**24):
        parts.append(part)
        if (size := size + len(part)) > limit:
            raise InputError(f"{title}: holds more than the limit of {limit >> 20:,} MiB.")
    return b"".join(parts)


def _decompressed(file: File, limit: int) -> File:
    for start, module in _COMPRESSED.items():
        if re.match(start, file.content):
            content = _bounded(module.open(io.BytesIO(file.content)), file.title, limit)
            return file._replace(name=re.sub(r"\.(gz|bz2|xz)$", "", file.name), content=content)
    return file


def _out_of_archive(file: File, limit: int) -> File:
    stream: IO[bytes] | None
    if file.content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(file.content))
        members = archive.namelist()
        if (suffix := _zipped_format(members)) is not None:
            if sum(member.file_size for member in archive.infolist()) > _WORKBOOK_GROWTH * limit:
                raise InputError(f"{file.title}: holds more than the limit. Save it as CSV.")
            return file._replace(name=f"zipped{suffix}")
        stream = archive.open(name := _member(file, members))
    elif file.content[257:262] == b"ustar":
        tar = tarfile.TarFile(fileobj=io.BytesIO(file.content))
        stream = tar.extractfile(name := _member(file, [m.name for m in tar if m.isfile()]))
    else:
        return file
    assert stream is not None
    title = file.title if file.part else f"{file.title}#{name}"
    member = File(title, PurePosixPath(name).name.lower(), _bounded(stream, title, limit), None)
    return _decompressed(member, limit)


def _zipped_format(members: list[str]) -> str | None:
    """Return the suffix of a format that is itself a zip file, or None for a plain archive."""
    if "xl/workbook.xml" in members:
        return ".xlsx"
    if "mimetype" in members or "xl/workbook.bin" in members:
        return ".xls"
    return ".npz" if all(member.endswith(".npy") for member in members) else None


def _member(file: File, members: list[str]) -> str:
    return file.choose(members, [name for name in members if not _NO_DATA.search(name)], "file")
