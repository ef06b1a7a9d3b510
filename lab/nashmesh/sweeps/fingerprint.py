"""A scenario's text, without what changes from one start of Python to the next."""

import base64
import json
import pickletools
import re
from typing import Any

_CELL_FILE = re.compile(r".*[/\\]ipykernel_\d+[/\\]\d+\.py|<ipython-input-.*>")
_MEMO = ("MEMOIZE", "FRAME")


def fingerprint(scenario_json: str) -> str:
    return json.dumps(json.loads(scenario_json, object_hook=_steadied))


def _steadied(table: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(table.get("pickle"), str) or "python" not in table:
        return table
    return table | {"file": None, "pickle": _operations(base64.b64decode(table["pickle"]))}


def _operations(pickle: bytes) -> list[str]:
    """A notebook's cells have new file names in each kernel, and sets of text a new order. Equal
    text may be one object or two, so a reference to text is written out."""
    operations: list[str] = []
    memo: list[str | None] = []
    marks: list[int] = []
    text = None
    for opcode, argument, _ in pickletools.genops(pickle):
        if opcode.name == "MEMOIZE":
            memo.append(text)
        if opcode.name in _MEMO:
            continue
        text, operation = None, f"{opcode.name} {argument!r}"
        if isinstance(argument, str):
            text = operation = f"text {_CELL_FILE.sub('cell', argument)}"
        elif opcode.name.endswith("BINGET") and isinstance(argument, int):
            operation = memo[argument] or f"object {memo[:argument].count(None)}"
        if opcode.name == "MARK":
            marks.append(len(operations))
        elif pickletools.markobject in opcode.stack_before:
            first = marks.pop()
            if opcode.name in ("FROZENSET", "ADDITEMS"):
                operations[first:] = sorted(operations[first:])
        operations.append(operation)
    return operations
