"""Packs functions from a running Python, with what they refer to and nothing else."""

import base64
import inspect
import io
import operator
from functools import partial
from typing import Any

from nashmesh.api.caution import warn
from nashmesh.api.sending.pickler import Call, Pickler, failure_of
from nashmesh.errors import InputError, listing
from nashmesh_core import sent
from nashmesh_core.problem.usercode import PYTHON


def pickled(objects: dict[str, Any], owner: str) -> dict[str, str]:
    """Return the scenario keys that carry the objects: `pickle` in base64, `file` and `python`.

    `owner` says whose they are in an error, as in "the rule".
    """
    pickler = Pickler(payload := io.BytesIO())
    # The pickle loads as (settings, objects)[1]. So it sets the precision of libraries such as jax
    # before it loads the objects, whose arrays may take whatever precision is in force.
    settings = Call(sent.apply_settings, sent.current_settings())
    try:
        pickler.dump(Call(operator.getitem, (settings, objects), 1))
    except Exception as error:
        raise InputError(f"{owner}: {_complaint(objects, pickler, error)}") from None
    _warn_about_modules(pickler)
    first = next(iter(objects.values()))
    if isinstance(first, partial) and isinstance(first.func, type):  # a rule with its options
        first = first.func
    definition = getattr(inspect.unwrap(getattr(first, "update", first)), "__code__", None)
    file = definition.co_filename if definition else owner
    return {"file": file, "pickle": base64.b64encode(payload.getvalue()).decode(), "python": PYTHON}


def _complaint(objects: dict[str, Any], pickler: Pickler, error: Exception) -> str:
    """Return a message that names the innermost value that cannot be pickled."""
    suspects = [(f"its {role}", value) for role, value in objects.items()]
    parameters = objects.get("__parameters__", {})
    suspects += [(f"the parameter {name!r}", value) for name, value in parameters.items()]
    suspects += [(repr(name), value) for name, value in pickler.named]
    culprit = "it"
    for label, value in reversed(suspects):
        if failure_of(value):
            members = getattr(value, "__dict__", {})
            part = next((name for name, member in members.items() if failure_of(member)), None)
            culprit = label if part is None else f"the attribute {part!r} of {label}"
            break
    return (
        f"{culprit} cannot be sent to another process ({error}). Create or open it inside the "
        "function that uses it, or pass the data that it holds with `params`."
    )


def _warn_about_modules(pickler: Pickler) -> None:
    """The warnings name no player, so that Python shows each once."""
    for name, left_out in pickler.whole.items():
        rest = f" What cannot be sent stays behind: {listing(left_out)}." if left_out else ""
        warn(
            f"The whole module {name!r} goes to an agent, with any other player's data in it, "
            f"because it is used as a value.{rest} To send only what is used, write each use "
            f"as {name}.NAME."
        )
    for name in sorted(pickler.looked_up):
        warn(
            f"The module {name!r} is looked up by its name, so it is not sent, and an agent in "
            f"another process may not find it. Write `import {name}`."
        )
