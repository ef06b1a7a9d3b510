"""The `aggregative` kind, from tables."""

import numpy as np
import pytest

import nashmesh as nm
from benchmarks.optimum import optimum
from tests.support.harness import nashmesh

pytestmark = pytest.mark.usefixtures("in_a_scratch_folder")

PLAYERS = """Player;Quadratic cost;Need;Upper;First;Last
van;0,2;3;2;23h;01h
Zoë;0,4;2,5;1,5;;
taxi;0,3;2;2;01h;22h
"""
HOURS = """resource,base_price,price_slope,capacity
22h,3,0.1,
23h,2,0.1,
00h,1,0.1,2.5
01h,1.5,0.2,3
"""


def scenario(folder, players=PLAYERS, hours=HOURS):
    (folder / "players.csv").write_text(players, encoding="utf-8-sig", newline="\r\n")
    (folder / "hours.csv").write_text(hours)
    (folder / "game.toml").write_text('[game]\nplayers = "players.csv"\nresources = "hours.csv"')
    return folder / "game.toml"


@pytest.mark.parametrize("rule", ["tracking", "relay"])
def test_tables_give_the_solvers_answer_with_each_player_in_its_own_hours(tmp_path, rule):
    upper = [[0, 2, 2, 2], [1.5] * 4, [2, 0, 0, 2]]
    costs = [[0.2], [0.4], [0.3]], [3, 2, 1, 1.5], [0.1, 0.1, 0.1, 0.2]
    x, prices = optimum(*costs, upper, [3, 2.5, 2], [np.inf, np.inf, 2.5, 3])
    result = nm.run(scenario(tmp_path), rule=rule, engine="matrix")

    assert list(result.x) == ["van", "Zoë", "taxi"]
    assert np.array([*result.x.values()]) == pytest.approx(x, abs=1e-6)
    assert result.prices["capacity"] == pytest.approx(prices, abs=1e-6)
    assert result.summary["total"]["upper"] == [None, None, 2.5, 3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0,2;3;2", "0,2;7;2", "'van' needs 7, and its bounds allow 0 to 6"),
        ("23h;01h", "23h;1h", "'van' names '1h'.* Did you mean '01h'"),
        ("taxi", "van", "lists 'van' twice"),
        ("0,4", "-0,4", "players.csv: line 3: quadratic_cost: should be at least 0"),
        ("0.1,\n", "0.1,0.5\n", "the players need 7.5 in all, and the capacities add up to 6.5"),
    ],
)
def test_a_bad_table_is_refused_with_the_fix(tmp_path, old, new, message):
    with pytest.raises(nm.InputError, match=message):
        nm.run(scenario(tmp_path, PLAYERS.replace(old, new), HOURS.replace(old, new)))


@pytest.mark.slow
def test_the_bundled_fleet_is_shown_and_reported_by_its_total(tmp_path):
    shown = nashmesh("run", "charging", "--engine=matrix", "--set=game.players=60", "--out=run")
    (row,) = [line.split() for line in shown.stdout.splitlines() if line.startswith("04:00")]

    assert (shown.returncode, row[1:3]) == (0, ["72", "72"])
    assert "player-01" not in shown.stdout
    assert nashmesh("report", "run").returncode == 0
    assert "contributions of 60 players" in (tmp_path / "run/report.html").read_text()
