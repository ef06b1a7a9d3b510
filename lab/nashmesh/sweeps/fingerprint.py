"""Rewrites a scenario's JSON so that it is the same in every start of Python, for a sweep's digest.

A scenario made in Python holds the user's functions as pickles, whose bytes vary though the code
does not. Each pickle is replaced by a list of its operations, with that variation taken out.
"""

import base64
import json
import pickletools
import re
from functools import partial
from itertools import chain, pairwise
from typing import Any

_CELL_FILE = re.compile(r".*[/\\]ipykernel_\d+[/\\]\d+\.py|<ipython-input-.*>")
_MEMO = ("MEMOIZE", "FRAME")


def fingerprint(scenario_json: str, splits_members: bool = False) -> str:
    """`splits_members` gives the form by which older sweeps were named.

    That form also sorts within a set's members, so it confuses {(0, 1)} with {(1, 0)}.
    """
    hook = partial(_steadied, splits_members=splits_members)
    return json.dumps(json.loads(scenario_json, object_hook=hook))


def _steadied(table: dict[str, Any], splits_members: bool) -> dict[str, Any]:
    if not isinstance(table.get("pickle"), str) or "python" not in table:
        return table
    operations = _operations(base64.b64decode(table["pickle"]), splits_members)
    return table | {"file": None, "pickle": operations}


def _operations(pickle: bytes, splits_members: bool) -> list[str]:
    """Return the pickle's operations as text, with three things made the same in every start.

    A notebook cell's file name, which is new in each kernel, becomes "cell". A set's members are
    sorted. A reference to an earlier string is written out, as equal strings may be one object or
    two. To find where each member of a set begins, the loop follows the unpickler's stack.
    """
    operations: list[str] = []
    memo: list[str | None] = []  # for each memoised object, its operation if it is a string
    starts: list[int] = []  # for each object on the pickle's stack, its first operation
    marks: list[int] = []  # the places of the open MARKs in that stack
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
        taken = len(starts) - len(opcode.stack_before)
        if opcode.name == "MARK":
            marks.append(len(starts))
        elif pickletools.markobject in opcode.stack_before:
            mark = marks.pop()
            taken = mark - opcode.stack_before.index(pickletools.markobject)
            if opcode.name in ("FROZENSET", "ADDITEMS"):
                cuts = [*starts[mark + 1 :], len(operations)]
                members = chain(*sorted(operations[a:b] for a, b in pairwise(cuts)))
                operations[cuts[0] :] = sorted(members) if splits_members else members
        start = starts[taken] if taken < len(starts) else len(operations)
        starts[taken:] = [start] * len(opcode.stack_after)
        operations.append(operation)
    return operations
