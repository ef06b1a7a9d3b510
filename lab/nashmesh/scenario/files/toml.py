"""Parses a scenario's TOML file, with a faster way for a very long list of graphs."""

import json
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from nashmesh.limits import MAX_FILE_BYTES
from nashmesh.scenario.files.text import read_text

_LONG = 2**20  # characters


def read_toml(path: Path) -> dict[str, Any]:
    """Read a scenario. One in a run folder holds the files it names, so has no size limit."""
    is_stored = any((path.parent / name).exists() for name in ("run.json", "shares"))
    text = read_text(path, 2**62 if is_stored else MAX_FILE_BYTES)
    start = text.find("\ngraphs = [\n")
    if start >= 0 and (stop := text.find("\n]\n", start)) - start > _LONG:
        # A run folder of format 1 lists every edge, even a million. That list is cut out and parsed
        # as JSON, which takes a twentieth of the time.
        with suppress(ValueError, KeyError):
            data = tomllib.loads(f"{text[:start]}\ngraphs = 0{text[stop + 2 :]}")
            if data["network"]["graphs"] == 0:
                listed = re.sub(r",\n *(?=\])", "", text[start + len("\ngraphs = ") : stop + 2])
                data["network"]["graphs"] = json.loads(listed)
                return data
    return tomllib.loads(text)
