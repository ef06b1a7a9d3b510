"""Turns the arguments of `run`, `sweep` or `stress` into a scenario.

Each argument becomes an override of a scenario key, as `tol` does of "run.tol", and functions and
classes are pickled. It also warns if a cost or a rule refers to a table with an entry for each
player, since every agent would then be sent everyone's data.
"""

import inspect
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from nashmesh.api.caution import warn
from nashmesh.api.networks import network_keys
from nashmesh.api.plain import by_label, check_steps, in_players_order, is_pandas, plain
from nashmesh.api.players import Capacity, Player, Shared, player_table, shared_table
from nashmesh.api.sending.pickles import pickled
from nashmesh.api.sending.reach import Reach, is_users_own
from nashmesh.engines import Engine
from nashmesh.errors import InputError, suggest
from nashmesh.games.assembly import check_size
from nashmesh.plan.plan import load_roster
from nashmesh.scenario.loading import Source
from nashmesh_agent.rules import RULES

Graph: TypeAlias = "nx.Graph[Any] | ArrayLike | Sequence[tuple[Any, Any]]"
Step: TypeAlias = Literal["auto"] | float | Sequence[float]


Game: TypeAlias = Sequence[Player] | Callable[[int], Sequence[Player]] | str | os.PathLike[str]
Rule: TypeAlias = "str | type | partial[Any] | None"
Network: TypeAlias = (
    "str | os.PathLike[str] | Graph | Sequence[Graph] | Callable[..., Graph] | None"
)
Weights: TypeAlias = Literal["uniform", "paper", "metropolis", "given"] | ArrayLike | None


def source_of(
    game: Game,
    *,
    shared: Sequence[Shared | Capacity] = (),
    network: Network = None,
    weights: Weights = None,
    rule: Rule = None,
    step: Step | Mapping[str, Step] | None = None,
    mode: Literal["sync", "async"] | None = None,
    tol: float | None = None,
    max_rounds: int | None = None,
    faults: Sequence[Mapping[str, Any]] | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Source:
    """Return the scenario's name or data, with overrides. `settings` wins over the arguments."""
    if callable(game):
        game = game(_seed_of(seed, settings))
    rule, partial_options = _class_and_options(rule)
    for name, value in {"game": game, "shared": shared, "faults": faults}.items():
        if isinstance(value, Player | Shared | Capacity | Mapping):
            raise InputError(f"{name} should be a list. Put it in [ ].")
    if not all(isinstance(constraint, Shared | Capacity) for constraint in shared):
        raise InputError("shared should be a list of nashmesh.Shared or nashmesh.Capacity.")
    if is_pandas(settings, "Series"):
        settings = by_label(settings, "settings")
    elif is_pandas(settings, "DataFrame"):
        raise InputError("settings should be a dict or a Series, with a value for each key.")
    extras = plain(dict(settings or {}))
    # A word of letters alone, such as "ring", is a kind of network. Any other string is a path.
    if isinstance(network, os.PathLike) or (isinstance(network, str) and not network.isalpha()):
        extras, network = (
            {"network.path": str(Path(network).expanduser().absolute())} | extras,
            None,
        )
    if isinstance(game, str | os.PathLike):
        name, data = os.fspath(game), None
    else:
        players = list(game) if isinstance(game, Iterable) else [game]
        if not all(isinstance(player, Player) for player in players):
            raise InputError(
                "game should be a list of nashmesh.Player, a function of the seed that returns "
                "one, a scenario file or a name."
            )
        _check_size(players, shared, extras.get("algorithm.name", rule), "algorithm.file" in extras)
        name, data = "nashmesh.run", plain({"game": _game_table(players)})
    # The sizes cost a load of the scenario, so they are found only if a pandas Series needs them.
    sizes = cache(partial(_player_sizes, Source(name, plain({"seed": seed or 1}) | extras, data)))
    if isinstance(rule, type):
        prefix = "algorithm.options."
        options = partial_options | {
            key.removeprefix(prefix): v for key, v in extras.items() if key.startswith(prefix)
        }
        if isinstance(table := extras.get("algorithm.options"), dict):
            options |= table
        _warn_of_tables_in_rule(rule, options, len(data["game"]["players"]) if data else 0)
    constraints = [
        shared_table(replace(c, row=in_players_order(c.row, f"the row of {c.name!r}", sizes)))
        if isinstance(c, Shared)
        else vars(c)
        for c in shared
    ]
    check_steps((settings or {}).get("algorithm.step", step), sizes)
    keys = {
        "game.shared": constraints or None,
        "network.weights": weights,
        "algorithm.step": step,
        "run.mode": mode,
        "run.tol": tol,
        "run.max_rounds": max_rounds,
        "faults": faults,
        "seed": seed,
        **_rule_keys(rule, partial_options),
    }
    overrides = plain({k: v for k, v in keys.items() if v is not None}) | extras
    if network is None and isinstance(overrides.get("network.weights"), list):
        network = "random"  # in place of a scenario's own, since the matrix is the network
    if isinstance(network, str):
        overrides = {
            "network.kind": network,
            "network.graphs": None,
            "network.packed": None,
        } | overrides
    elif network is not None:
        names = load_roster(Source(name, overrides | {"network": {}}, data)).names
        overrides = network_keys(network, names) | overrides

    return Source(name, overrides, data)


def engine_named(name: str) -> Engine:
    if name not in list(Engine):
        raise InputError(f"engine cannot be {name!r}. {suggest(str(name), map(str, Engine))}")
    return Engine(name)


def _seed_of(seed: int | None, settings: Mapping[str, Any] | None) -> int:
    """Return the seed that the run will have, once it is known to be a good one."""
    chosen = dict({} if settings is None else settings).get("seed", 1 if seed is None else seed)
    return Source("nashmesh.run", data=plain({"seed": chosen})).load().seed


def _class_and_options(rule: Rule) -> tuple[str | type | None, dict[str, Any]]:
    if not isinstance(rule, partial):
        return rule, {}
    if rule.args or not isinstance(rule.func, type):
        raise InputError(
            "rule: a partial should be of a class, with its options by name, as in "
            "functools.partial(Lazy, share=0.8)."
        )
    return rule.func, rule.keywords


def _player_sizes(source: Source) -> dict[str, int]:
    """Return each player's size, by its name.

    The shared constraints are left out. So are the algorithm and the faults, which may name a
    keeper (the extra agent that sets a shared constraint's price).
    """
    bare: dict[str, Any] = {"game.shared": [], "algorithm": {}, "faults": []}
    kept = {key: value for key, value in source.overrides.items() if key not in bare}
    roster = load_roster(Source(source.name, kept | bare, source.data))
    return dict(zip(roster.names[: roster.players], roster.sizes, strict=False))


def _check_size(
    players: list[Player], shared: Sequence[Shared | Capacity], rule: Any, is_in_a_file: bool
) -> None:
    """Refuse too large a game at once. The plan checks again, when it has loaded the rule."""
    chosen = RULES.get(rule) if isinstance(rule, str) else rule

    def declares(*traits: str) -> bool:
        return any(getattr(chosen, trait, None) is True for trait in traits)

    keepers = sum(isinstance(c, Shared) for c in shared) * (not declares("keeps_prices"))
    # A size that is no number is refused later.
    entries = sum(int(p.size) for p in players if isinstance(p.size, int | np.integer))
    is_tracked = is_in_a_file or declares("tracks_total", "can_track_total")
    check_size(len(players), keepers, entries, is_tracked)


def _game_table(players: list[Player]) -> dict[str, Any]:
    for name in _tables_in_common(players):
        warn(
            f"Every player's function refers to {name!r}, so every agent gets all of it. If it "
            "holds each player's own data, pass each its part with `params`."
        )
    return {"kind": "python", "players": [player_table(player) for player in players]}


def _tables_in_common(players: list[Player]) -> list[str]:
    """Name the tables that have an entry for each player, and that every player's code refers to.

    This is the usual slip in a script written for one process, where each cost reads `c[i]`.
    """
    seen = Counter(
        (name, id(value))
        for player in players
        for name, value in _within_reach(player).items()
        if _is_table_of(value, len(players))
    )
    return [name for (name, _), count in seen.items() if count == len(players)]


def _within_reach(player: Player) -> dict[str, Any]:
    return _referred_to(player.gradient or player.cost) | _referred_to(player.constraints)


def _warn_of_tables_in_rule(rule: type, options: Mapping[str, Any], players: int) -> None:
    held = dict(options)
    for base in rule.__mro__:
        if is_users_own(sys.modules.get(base.__module__)) or base.__module__ not in sys.modules:
            for name, member in vars(base).items():
                function = getattr(member, "fget", None) or getattr(member, "__func__", member)
                held |= _referred_to(function) | ({} if name[:2] == "__" else {name: member})
    for name, value in held.items():
        if _is_table_of(value, players):
            warn(
                f"The rule refers to {name!r}, so every agent gets all of it. If it holds each "
                "player's own data, pass each its part with `params`, and read `view.params`."
            )


def _referred_to(function: Any) -> dict[str, Any]:
    """Return the globals, closure variables and members of modules that the function uses."""
    if not inspect.isfunction(function):
        return {}
    reach = Reach(function)
    members = {f"{m.__name__}.{name}": value for (m, name), value in reach.members.items()}
    return reach.globals | reach.cells | members


def _is_table_of(value: Any, players: int) -> bool:
    is_table = (
        isinstance(value, list | tuple | dict)
        or is_pandas(value, "Series", "DataFrame")
        or (isinstance(value, np.ndarray) and value.ndim > 0)
    )
    return is_table and len(value) == players > 1


def _rule_keys(rule: str | type | None, options: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(rule, type):
        return {"algorithm.name": rule}
    sent = partial(rule, **options) if options else rule
    keys = {"name": rule.__name__, **pickled({rule.__name__: sent}, "the rule")}
    return {f"algorithm.{key}": value for key, value in keys.items()}
