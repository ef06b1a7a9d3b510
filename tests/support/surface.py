"""Lists what programs can rely on, a line for each name, argument, flag, key and field.

python -m tests.support.surface > surface.txt
"""

import dataclasses
import inspect
import tempfile

import typer

import nashmesh as nm
from nashmesh.checks.audit import audit
from nashmesh.cli.app import app
from nashmesh.plan.plan import load_plan
from nashmesh.scenario.keys.model import Scenario
from nashmesh.scenario.loading import Source, bundled
from nashmesh.theory.analysis import analyze


def surface():
    return sorted({*_python(), *_commands(), *_scenario_keys(), *_json_fields()})


def _python():
    for name in nm.__all__:
        yield f"nm.{name}"
        value = getattr(nm, name)
        if inspect.isfunction(value) or (dataclasses.is_dataclass(value) and name != "Result"):
            for place, argument in enumerate(inspect.signature(value).parameters.values()):
                is_positional = argument.kind is argument.POSITIONAL_OR_KEYWORD
                yield f"nm.{name}({argument.name}=)" + f" in place {place}" * is_positional


def _commands():
    yield from (f"nashmesh run {name}" for name in bundled())
    for name, command in typer.main.get_command(app).commands.items():
        yield f"nashmesh {name}"
        options = (option for parameter in command.params for option in parameter.opts)
        yield from (f"nashmesh {name} {option}" for option in options if option[0] == "-")


def _scenario_keys():
    schema = Scenario.model_json_schema()

    def keys(node, path):
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
        for word in node.get("enum", [node["const"]] if "const" in node else []):
            yield f"key {path} = {word}"
        for part in [
            *node.get("anyOf", []),
            *node.get("oneOf", []),
            *filter(None, [node.get("items")]),
        ]:
            yield from keys(part, path)
        if kind := node.get("properties", {}).get("kind", {}).get("const"):
            path += f"[{kind}]"
        for key, part in node.get("properties", {}).items():
            yield f"key {path}.{key}"
            yield from keys(part, f"{path}.{key}")

    return keys(schema, "scenario")


def _json_fields():
    def fields(value, path):
        for part in value if isinstance(value, list) else [value]:
            for key, inner in part.items() if isinstance(part, dict) else []:
                yield f"field {path}.{key}"
                yield from fields(inner, f"{path}.{key}")

    with tempfile.TemporaryDirectory() as folder:
        keys = {"shared": [nm.Capacity("cap", 8)], "rule": "tracking", "tol": 1e-3}
        result = nm.run("duopoly", **keys, engine="virtual", out=folder, progress=False)
        yield from fields(result.summary, "run")
        yield from fields(audit(result.folder), "audit")
        yield from (f"field trace.{name}" for name in result.trace().dtype.names)
        yield from (f"field curves.{name}" for name in result.curves().columns)
    yield from fields(analyze(load_plan(Source("duopoly"))), "analyze")


if __name__ == "__main__":
    print(*surface(), sep="\n")
