"""Turns pydantic's validation errors into sentences about a scenario's keys."""

import typing
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from nashmesh.errors import BadKeyError, suggest
from nashmesh.scenario import catalogue
from nashmesh.scenario.keys.model import Scenario
from nashmesh.wording import either

_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "a table",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list, in [ ]",
    "model_attributes_type": "a table",
    "model_type": "a table",
    "string_type": "text, in quotes",
}
_LIMITS = {"greater_than_equal": "at least", "less_than_equal": "at most", "less_than": "below"}


def explain(error: ValidationError, data: dict[str, Any]) -> list[BadKeyError]:
    """Return one problem for each key, unknown keys first, as a typo also makes one go missing."""
    findings: dict[str, list[ErrorDetails]] = defaultdict(list)
    for detail in sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden"):
        findings[_key(detail, data)].append(detail)
    return [
        BadKeyError(key, _describe(details))
        for key, details in findings.items()
        # A value that may take several forms fails as each. Only the deepest key is reported.
        if not any(other.startswith((f"{key}.", f"{key}[")) for other in findings)
    ]


def _key(detail: ErrorDetails, data: Any) -> str:
    """Return the place in the user's data, without the labels that pydantic adds for unions."""
    key = ""
    for depth, part in enumerate(detail["loc"], 1):
        is_last = depth == len(detail["loc"])
        if isinstance(data, list) and isinstance(part, int):
            key, data = f"{key}[{part}]", data[part]
        elif isinstance(data, dict) and part in data and (is_last or part != data.get("kind")):
            key, data = f"{key}.{part}", data[part]
        elif is_last and detail["type"] == "missing":
            key = f"{key}.{part}"
    if detail["type"].startswith("union_tag"):
        key += ".kind"
    return key.lstrip(".")


def _describe(details: list[ErrorDetails]) -> str:
    """Return one message for all the errors at a key. Each form that it may take adds an error."""
    detail = next((d for d in details if d["type"] not in (*_EXPECTED, "literal_error")), None)
    value = details[0]["input"]
    if details[0]["type"] == "list_type" and details[0]["loc"][-1] in (
        "faults",
        "players",
        "shared",
    ):
        header = "faults" if details[0]["loc"] == ("faults",) else f"game.{details[0]['loc'][-1]}"
        tables = f"should be a list of tables. Start each with [[{header}]]."
        return either("should be a list of dicts.", tables)
    if detail is None:
        choices = [word for d in details for word in _quoted(d.get("ctx", {}).get("expected", ""))]
        forms = [_EXPECTED[d["type"]] for d in details if d["type"] in _EXPECTED]
        if not forms:
            return f"cannot be {_shown(value)}. {suggest(str(value), choices)}"
        expected = " or ".join(dict.fromkeys([*map(repr, choices), *forms]))
        return f"should be {expected}, not {_shown(value)}."

    kind, context = detail["type"], detail.get("ctx", {})
    if kind == "extra_forbidden":
        return f"unknown key. {_suggest_key(detail['loc'])}"
    if kind in ("missing", "union_tag_not_found"):
        return "is missing. Add it."
    if kind == "union_tag_invalid":
        tag = context["tag"]
        published = catalogue.NAMES if detail["loc"] == ("game",) else ()
        kinds = [*_quoted(context["expected_tags"]), *published]
        return f"cannot be {_shown(tag)}. {suggest(tag, kinds)}"
    if kind in _LIMITS:
        (limit,) = context.values()
        # A key that must be positive has a tiny lower limit, which is shown as "positive".
        wanted = "positive" if 0 < limit < 1e-20 else f"{_LIMITS[kind]} {limit:,.10g}"
        return f"should be {wanted}, not {_shown(value)}."
    if kind == "too_short":
        return f"should have at least {context['min_length']} entries, not {len(value)}."
    if kind == "too_long":
        return f"should have at most {context['max_length']:,} entries, not {len(value):,}."
    return f"{context.get('error', detail['msg'])}."


def _suggest_key(location: tuple[int | str, ...]) -> str:
    """Return advice on an unknown key: the table where it belongs, or else a similar key."""
    tables: list[type[BaseModel]] = [Scenario]
    for part in location[:-1]:
        tagged = [table for table in tables if part in _tags(table)]
        if tagged:
            tables = tagged
        elif isinstance(part, str) and part in tables[0].model_fields:
            tables = list(_tables_in(tables[0].model_fields[part].annotation))
    key = str(location[-1])
    for name, field in Scenario.model_fields.items():
        has_key = any(key in table.model_fields for table in _tables_in(field.annotation))
        if has_key and len(location) <= 3 and name not in (location[0], "faults"):
            return either(f'Write "{name}.{key}".', f"It belongs in [{name}].")
    if key in Scenario.model_fields:
        return either(f'Write "{key}".', "It belongs at the top of the file, before any table.")
    return suggest(key, tables[0].model_fields)


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _tables_in(argument)


def _tags(table: type[BaseModel]) -> tuple[str, ...]:
    """Return the values of `kind` that select this table."""
    kind = table.model_fields.get("kind")
    return () if kind is None else typing.get_args(kind.annotation)


def _quoted(text: str) -> list[str]:
    return text.split("'")[1::2]


def _shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
