"""The games of bundled scenarios, which `game.kind` can name."""

import tomllib
from pathlib import Path
from typing import Any

from nashmesh.scenario.catalogue import power_market
from nashmesh.scenario.files.text import read_text

NAMES = ("duopoly", "oligopoly", "river-basin", "power-market", "weather")

_HERE = Path(__file__).parent
_UNIT_COSTS = {  # of each power plant, in one weather after another
    "wind": [5, 34, 16, 30],
    "solar": [18, 32, 0, 36],
    "coal": [26],
    "gas": [30],
    "hydro": [22, 8, 28, 16],
    "nuclear": [12],
}


def source_of(file: str) -> str:
    return read_text(_HERE / file)


def game_table(name: str) -> dict[str, Any]:
    """Return the `[game]` table that one of `NAMES` stands for."""
    if name == "power-market":
        return power_market.game_table()
    if name == "weather":
        plants = {plant: {"unit_costs": [*costs]} for plant, costs in _UNIT_COSTS.items()}
        return _producers("plant.py", plants)
    if name == "oligopoly":
        firms = enumerate(zip([10, 8, 6, 4, 2], [1.2, 1.1, 1.0, 0.9, 0.8], strict=True), 1)
        return _producers("oligopoly.py", {f"firm-{n}": {"c": c, "beta": b} for n, (c, b) in firms})
    return dict(tomllib.loads(read_text(_HERE.parent / f"bundled/{name}.toml"))["game"])


def _producers(file: str, params: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Return a game whose players have their costs in that file, and outputs of 0 or more."""
    code = {"file": file, "source": source_of(file)}
    players = [
        {"name": name, "lower": 0, "params": values, **code} for name, values in params.items()
    ]
    return {"kind": "python", "players": players}
