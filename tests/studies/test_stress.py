"""`stress` finds what is known to break a method, and nothing in one that is sound."""

import csv
import json
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import nashmesh as nm
from nashmesh.plan.plan import load_plan
from nashmesh.resilience.drawing import FaultScale
from nashmesh.resilience.trial import Baseline
from nashmesh.scenario.loading import Source
from tests.support import oracle
from tests.support.fragile import Admm, PushSum
from tests.support.harness import actions, nashmesh, quadratic

pytestmark = pytest.mark.usefixtures("in_a_scratch_folder")

GAME = quadratic([[4, 1, 1], [1, 4, 1], [1, 1, 4]], [-9, -6, -3])
RULES = """
class Plain:
    def __init__(self, view):
        self.view = view

    def update(self, z, heard):
        v = self.view.mix(z, heard)
        v[self.view.own] = self.view.descend(v)
        return v


class Trusting(Plain):
    def update(self, z, heard):
        return super().update(z, [heard[0], heard[1]])
"""


def written(game=GAME, **tables):
    scenario = {"game": game, "network": {"kind": "complete"}, "run": {"tol": 1e-5}} | tables
    Path("game.toml").write_text(tomli_w.dumps(scenario))
    return "game.toml"


def broken_by_loss(rule):
    """The one failure that is found, its one fault, and the run that its settings give."""

    def gradient(x, margin):
        return 3 * x.own + x.total - margin

    firms = [nm.Player(f"p{m}", gradient=gradient, params={"margin": m}) for m in (9, 6, 3)]
    keys = {"rule": rule, "network": "complete", "tol": 1e-5}
    (row,) = nm.stress(firms, seeds=1, kinds=["loss"], workers=1, **keys)
    again = nm.run(firms, **keys, engine="virtual", settings=row["settings"])
    assert (again.status, again.message in row["message"]) == (row["status"], True)
    (fault,) = row["faults"]
    return row["kind"], fault, again


def test_admm_rests_at_a_wrong_point_after_one_lost_message():
    kind, fault, again = broken_by_loss(Admm)
    assert (kind, fault["kind"], len(fault["links"])) == ("wrong point", "loss", 1)
    assert (fault["stop"] - fault["start"], fault["probability"]) == (1, 1)
    assert np.abs(actions(again) - oracle.equilibrium(GAME)).max() > 1e-4


def test_push_sum_diverges_after_a_short_loss_at_one_agent():
    """With part of the mass gone, each change of an action counts several times in the total."""
    kind, fault, _ = broken_by_loss(partial(PushSum, step=0.15))
    assert (kind, fault["kind"], "agent" in fault) == ("divergence", "loss", True)
    assert fault["stop"] - fault["start"] <= 10


def test_a_step_too_long_for_a_delay_is_shrunk_to_the_least_delay_that_theory_says_is_unstable():
    """x ← x − α(x + 2y − 3) and y ← y − α(y − 2x + 1), where the other action comes late."""

    def is_unstable(both_delays, step=0.09):
        own = np.polymul([1, step - 1], [1, step - 1])
        return np.abs(np.roots(np.polyadd([*own, *[0] * both_delays], [4 * step**2]))).max() > 1

    scenario = written(quadratic([[1, 2], [-2, 1]], [-3, 1]))
    found = nm.stress(scenario, seeds=1, kinds=["delay"], rule="relay", step=0.09)
    ((fault,),) = (row["faults"] for row in found if row["kind"] == "divergence")

    assert (len(fault["links"]), is_unstable(fault["rounds"])) == (1, True)
    assert not is_unstable(fault["rounds"] - 2)  # between them, it grows too slowly to tell
    assert found.doses()[0]["dose"] == max(d for d in (1, 2, 4, 8) if not is_unstable(2 * d))
    assert found.plot().get_yticklabels()[0].get_text() == "relay"


def test_the_command_clears_a_sound_rule_and_gives_a_command_that_repeats_a_failure():
    Path("rules.py").write_text(RULES)
    rules = ["--rule=rules.py:Plain", "--rule=rules.py:Trusting"]
    kinds = ["--kind=loss", "--kind=crash", "--kind=noise"]
    ran = nashmesh("stress", written(), *rules, *kinds, "--seeds=4", "--out=found", "--json")
    sound, trusting = json.loads(ran.stdout)["rules"]

    assert (ran.returncode, sound["failures"], sound["trials"]) == (1, [], 6)
    assert {row["kind"] for row in trusting["failures"]} == {"error"}
    row = trusting["failures"][0]
    assert (len(row["faults"]), "heard[1]" in row["message"]) == (1, True)
    again = json.loads(nashmesh(*shlex.split(row["command"])[1:], "--json").stdout)
    assert (again["status"], again["rounds"]) == ("failed", row["rounds"])
    with Path("found/doses.csv").open() as file:
        doses = {(r["rule"], r["fault"]): (r["dose"], r["beyond"]) for r in csv.DictReader(file)}
    assert (doses["Plain", "loss"], doses["Trusting", "loss"]) == (("0.9", ""), ("0", "error"))
    assert doses["Plain", "noise"][1] == "wrong point"


@pytest.mark.parametrize(
    ("step", "bound", "kind"),
    [(1e-3, 9, "slow"), (2.5, 9, "oscillation"), (2.1, np.inf, "divergence"), (0.5, 9, "none")],
)
def test_slowness_swings_and_growth_are_told_apart(step, bound, kind):
    """The error of x ← x − α(x − 1) is multiplied by 1 − α in each round."""
    game = quadratic([[1]], [-1], lower=[-bound], upper=[bound])
    scenario = load_plan(Source(written(game, algorithm={"step": step}))).scenario
    baseline = Baseline(
        scenario, FaultScale(["p0"], True), rounds=10, solution=np.ones(1), links=[]
    )
    assert baseline.run([], patience=600).kind == kind


def test_a_fault_is_not_weakened_until_its_harm_is_hard_to_see():
    keys = {"rule": Admm, "engine": "virtual"}
    (row,) = nm.stress(written(), seeds=1, kinds=["noise"], workers=1, rule=Admm)
    again = nm.run(written(), **keys, settings=row["settings"])
    assert (row["kind"], again.error > 1e-4) == ("wrong point", True)


def test_a_rule_that_fails_with_no_fault_is_said_to():
    (row,) = nm.stress(written(), step=9.0, workers=1)
    assert (row["kind"], row["faults"], row["status"]) == ("divergence", [], "diverged")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"tol": 0}, "tol: should be above 0"),
        ({"kinds": ["los"]}, "Did you mean 'loss'"),
        ({"kinds": ["noise"], "rule": "anderson"}, "anderson refuses noise"),
        ({"seeds": 0}, "seeds should be a number"),
        ({"engine": "matrix"}, "virtual engine"),
    ],
)
def test_bad_arguments_are_refused(keys, words):
    with pytest.raises(nm.InputError, match=words):
        nm.stress("duopoly", **keys)
