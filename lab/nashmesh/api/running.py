"""`nashmesh.run`."""

import inspect
import os
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import networkx as nx
import numpy as np

from nashmesh.api.players import Player, Shared, player_table
from nashmesh.api.result import Result, result_of
from nashmesh.engines import Engine
from nashmesh.errors import InputError, suggest
from nashmesh.inputs.pickles import pickled
from nashmesh.plan.plan import load_plan
from nashmesh.results.folder import RunFolder
from nashmesh.runner import run_plan
from nashmesh.scenario.loading import Source
from nashmesh_topology.function import named_edges

Graph: TypeAlias = "nx.Graph[Any]"
Step: TypeAlias = Literal["auto"] | float | Sequence[float]


def run(
    game: Sequence[Player] | str | os.PathLike[str] = "default",
    *,
    shared: Sequence[Shared] = (),
    network: "str | Graph | Sequence[Graph] | Callable[[int], Graph] | None" = None,
    rule: str | type | None = None,
    step: Step | Mapping[str, Step] | None = None,
    mode: Literal["sync", "async"] | None = None,
    tol: float | None = None,
    max_rounds: int | None = None,
    faults: Sequence[Mapping[str, Any]] | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    engine: Literal["processes", "virtual", "matrix"] = "processes",
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """Find the equilibrium of a game: a list of players, a scenario file or a bundled name.

    An argument left at None keeps the scenario's value. `settings` overrides any other scenario
    key, as in `{"network.weights": "paper"}`. Bad input raises `InputError`. A run that does not
    converge is no error: look at the result's `status`.
    """
    if engine not in list(Engine):
        raise InputError(f"engine cannot be {engine!r}. {suggest(engine, map(str, Engine))}")
    for name, value in {"game": game, "shared": shared, "faults": faults}.items():
        if isinstance(value, Player | Shared | Mapping):
            raise InputError(f"{name} should be a list. Put it in [ ].")
    if not all(isinstance(constraint, Shared) for constraint in shared):
        raise InputError("shared should be a list of nashmesh.Shared.")
    keys = {
        "game.shared": [vars(constraint) for constraint in shared] or None,
        "algorithm.step": step,
        "run.mode": mode,
        "run.tol": tol,
        "run.max_rounds": max_rounds,
        "faults": faults,
        "seed": seed,
        **_rule_keys(rule),
    }
    overrides = _plain({k: v for k, v in keys.items() if v is not None} | dict(settings or {}))
    if isinstance(game, str | os.PathLike):
        name, data = os.fspath(game), None
    else:
        name, data = "nashmesh.run", _plain({"game": _game_table(list(game))})
    if isinstance(network, str):
        overrides = {"network.kind": network, "network.graphs": None} | overrides
    elif network is not None:
        names = load_plan(Source(name, overrides | {"network": {}}, data)).game.names
        overrides = _network_keys(network, names) | overrides

    plan = load_plan(Source(name, overrides, data))
    for warning in plan.warnings():
        warnings.warn(warning, stacklevel=2)
    path = None if out is None else Path(out)
    summary = run_plan(plan, Engine(engine), path, Path(name).stem, lambda _: None)
    return result_of(RunFolder.open(Path(summary["folder"])), summary)


def _game_table(players: list[Player]) -> dict[str, Any]:
    if not all(isinstance(player, Player) for player in players):
        raise InputError("game should be a list of nashmesh.Player, a scenario file or a name.")
    for name in _tables_in_common(players):
        warnings.warn(
            f"Every player's function refers to {name!r}, so every agent gets all of it. If it "
            "holds each player's own data, pass each its part with `params`.",
            stacklevel=3,
        )
    return {"kind": "python", "players": [player_table(player) for player in players]}


def _tables_in_common(players: list[Player]) -> list[str]:
    """The usual slip of a one-process script: `c[i]`, with an entry of c for each player."""
    seen: Counter[tuple[str, int]] = Counter()
    for player in players:
        function = player.gradient or player.cost
        if inspect.isfunction(function):
            variables = inspect.getclosurevars(function)
            for name, value in {**variables.globals, **variables.nonlocals}.items():
                is_table = isinstance(value, list | tuple | dict) or (
                    isinstance(value, np.ndarray) and value.ndim
                )
                if is_table and len(value) == len(players):
                    seen[name, id(value)] += 1
    return [name for (name, _), count in seen.items() if count == len(players) > 1]


def _rule_keys(rule: str | type | None) -> dict[str, Any]:
    if not isinstance(rule, type):
        return {"algorithm.name": rule}
    keys = {"name": rule.__name__, **pickled({rule.__name__: rule}, "the rule")}
    return {f"algorithm.{key}": value for key, value in keys.items()}


def _network_keys(network: Any, names: list[str]) -> dict[str, Any]:
    if callable(network):
        keys: dict[str, Any] = {
            "kind": "function",
            "graphs": None,
            **pickled({"graph": network}, "the network"),
        }
    else:
        try:
            graphs = [network] if isinstance(network, nx.Graph) else network
            keys = {"kind": "schedule", "graphs": [named_edges(graph, names) for graph in graphs]}
        except (ValueError, TypeError) as error:
            raise InputError(
                f"network should be graphs on the players, such as nx.DiGraph(edges): {error}."
            ) from None
    return {f"network.{key}": value for key, value in keys.items()}


def _plain(value: Any) -> Any:
    """As TOML would have given it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
