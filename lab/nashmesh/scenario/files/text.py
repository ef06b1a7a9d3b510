"""The one place that turns a user's file into text."""

import codecs
import re
import unicodedata
from pathlib import Path

from nashmesh.errors import InputError
from nashmesh.limits import MAX_FILE_BYTES
from nashmesh.scenario.files.opening import File, open_file

_MARKS = (  # byte-order marks. UTF-32 is first, since its little-endian one starts like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = re.compile("[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]")
_UNSEEN = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """Return the text of a scenario or of a file of code."""
    return decoded(open_file(path, limit), None, can_name_encoding=False)


def decoded(file: File, encoding: str | None, can_name_encoding: bool = True) -> str:
    """Return a file's text, without a byte-order mark and with plain newlines.

    A legacy code page cannot be told from another, so it has to be named.
    """
    path, raw = file.title, file.content
    if file.suffix == ".xls" and b"\0" in raw:  # some programs give tab-separated text that name
        raise InputError(f"{path}: is a kind of workbook that cannot be read. Save it as .xlsx.")
    try:
        text = raw.decode(_marked_encoding(raw) or encoding or "utf-8")
    except LookupError:
        raise InputError(f'{path}: the encoding {encoding!r} is unknown. Try "cp1252".') from None
    except UnicodeDecodeError as error:
        _require_text(path, raw.decode("latin-1"))
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line}: byte 0x{raw[error.start]:02x} is not valid {error.encoding}. "
            "The file may be in a legacy code page: save it as UTF-8"
            + (', or add encoding = "cp1252" beside its name.' if can_name_encoding else ".")
        ) from None
    _require_text(path, text)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def composed(text: str) -> str:
    """Normalise accents and spaces, which can be saved in several ways, so that names match."""
    if text.isascii():
        return text
    return _UNSEEN.sub("", _SPACES.sub(" ", unicodedata.normalize("NFC", text)))


def _require_text(path: str, text: str) -> None:
    if "\0" in text[:4096]:
        raise InputError(
            f"{path}: is not text, nor any format that belongs here. Save it as text, such as CSV."
        )


def _marked_encoding(raw: bytes) -> str | None:
    """Return the encoding that the file's first bytes show, or None if they show none."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # No text starts with a zero byte, but ASCII in UTF-16 has one beside each character.
    if raw[1:2] == b"\0":
        return "utf-16-le"
    if raw[:1] == b"\0":
        return "utf-16-be"
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", raw)
    return declared[1].decode() if declared else None
