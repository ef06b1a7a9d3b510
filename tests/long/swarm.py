"""A swarm of simulations. One seed picks the game, graphs, rule and a mix of faults that heal.

Invariants are checked at every step, and convergence is demanded at the end. One seed in four
draws an aggregative game, mostly under `tracking`, whose mass must then be conserved.

    python -m tests.long.swarm 42          # one seed, with its scenario printed
    python -m tests.long.swarm 0 10000     # a range, on all cores
    python -m tests.long.swarm 0 2000 anderson
"""

import random
from functools import partial
from types import SimpleNamespace

import numpy as np

from nashmesh.plan.plan import make_plan
from nashmesh.resilience.drawing import KINDS, FaultScale, healing_faults
from nashmesh.scenario.keys.model import Scenario
from nashmesh_agent.faults.link import DISTORTING
from nashmesh_agent.rules import weights
from nashmesh_core.protocol.wire import encode
from tests.support import oracle
from tests.support.aggregative import Mass, planted_game
from tests.support.converging import converged_ending
from tests.support.harness import REPOSITORY, lopsided_game, lopsided_schedule
from tests.support.seeded import main

TOL = 1e-5
BUILT_IN = ["consensus", "consensus", "relay", "relay", "heavy-ball", "anchored"]
EXAMPLES = {
    "Extragradient": "extragradient.py",
    "PayoffOnly": "payoff_only.py",
    "Private": "private.py",
    "TopK": "top_k.py",
    "Triggered": "triggered.py",
    "Trimmed": "trimmed.py",
}


def is_aggregative(seed):
    return seed % 4 == 3


def planted(seed, players):
    return planted_game(players, 1 + seed // 4 % 3, seed, is_limited=seed // 12 % 3 > 0)


def draw_scenario(seed, rule=None):
    chosen = rule or ("anderson" if seed % 8 == 6 or seed % 32 == 31 else None)
    dice = random.Random(seed)
    players = dice.choice([1, 2, 2, 3, 3, 4, 4, 5, 6])
    names = [f"p{index}" for index in range(players)]
    rule = dice.choice(BUILT_IN * 2 + [*EXAMPLES])
    if is_aggregative(seed):
        rule = dice.choice(["tracking"] * 6 + ["relay", "consensus"])
    rule = chosen or rule
    kind = dice.choice(["ring", "star", "complete", "random", "schedule"])
    if rule in ("Extragradient", "Trimmed"):
        kind = "complete"
    network = {"kind": kind, "varying": dice.random() < 0.5}
    if kind == "schedule":
        network = lopsided_schedule(players, dice.randint(1, 3), seed)
        if is_aggregative(seed) and dice.random() < 0.5:  # the further back, the less weight
            back = [[sender, to] for n, sender in enumerate(names) for to in names[: n + 2]]
            network["graphs"] = [back]
    mode = dice.choice(["sync", "async"])
    kinds = [kind for kind in KINDS if rule != "anderson" or kind not in DISTORTING]
    game = planted(seed, players)[0] if is_aggregative(seed) else lopsided_game(players, seed)
    algorithm = {"name": rule, "init": dice.choice(["zeros", "random"])}
    if rule in EXAMPLES:
        algorithm["file"] = str(REPOSITORY / "examples/rules" / EXAMPLES[rule])
    if rule in ("Extragradient", "PayoffOnly"):
        algorithm["options"] = {
            "step": float(0.7 / np.abs(oracle.arrays(game)[0]).sum(axis=1).max())
        }
    return {
        "seed": seed,
        "game": game,
        "network": network
        | {"weights": dice.choice(["uniform", "uniform", "paper", "metropolis"])},
        "algorithm": algorithm,
        "run": {"mode": mode, "tol": TOL},
        "faults": healing_faults(dice, FaultScale(names, is_lock_step=mode == "sync"), kinds),
    }


class Invariants(Mass):
    def __init__(self, scenario):
        super().__init__()
        *_, self.lower, self.upper, self.owner = oracle.arrays(scenario["game"])
        self.previous = {}

    def began(self, node, life):
        if node.agent.estimator.traits.uses_push_sum:
            super().began(node, life)
        self.previous[node.share.index] = None if life.number else node.agent.estimator.z
        ignore = lambda _: None  # noqa: E731
        return SimpleNamespace(received=partial(self.received, node), stepped=ignore, told=ignore)

    def received(self, node, estimate):
        peers, config = node.share.roster.agents - 1, node.share.config
        bound = peers * (config.max_lead + 1 if config.mode == "sync" else 1)
        if config.mode == "async" and node.agent.estimator.sends_payloads:
            bound = peers * (config.max_staleness + config.connectivity_interval + 2)
        assert len(node.agent.inbox) <= bound, "the inbox is not bounded"
        assert node._decode(encode(estimate)) == estimate, "the wire would have changed it"

    def stepped(self, node, step):
        share, z = node.share, np.frombuffer(step.z)
        own, action = self.owner == share.index, z[node.agent.estimator.problem.block]
        assert ((self.lower[own] <= action) & (action <= self.upper[own])).all(), "x_i has left X_i"
        config = share.config
        allowed = config.longest_lag if config.mode == "sync" else config.max_staleness
        assert all(step.round - e.round <= allowed for e in step.used), "too stale"
        if share.method.rule not in ("tracking", "anderson"):
            self._check_mixing(share, step, z, np.pad(~own, (0, len(z) - len(own))))

    def _check_mixing(self, share, step, z, others):
        own_weight, each_weight = weights.row(len(step.used), share.method.edge_weight)
        row = np.array([each_weight] * len(step.used))
        if share.method.is_told_weights:
            own_weight, shrink = weights.rest_of_row(step.weights)
            row = shrink * np.array(step.weights)
        assert min([own_weight, *row]) > 0
        assert abs(own_weight + row.sum() - 1) < 1e-15, "the row's sum is not 1"
        previous = self.previous[share.index]
        if previous is not None and share.method.code is None:
            copies = np.array([previous, *(np.frombuffer(e.z) for e in step.used)])
            if share.method.rule in ("relay", "anchored"):
                assert (copies == z).any(axis=0)[others].all(), (
                    "an entry is no copy of one it heard"
                )
            else:
                mixed = [own_weight, *row] @ copies
                assert np.abs(z - mixed)[others].max(initial=0) < 1e-12, "that row was not used"
        if previous is not None or step.used:
            self.previous[share.index] = z

    def ended(self, node, life, record):
        super().ended(node, life, record)
        assert record.bad_frames == 0, "a peer's frame was refused"


def check(seed, rule=None):
    scenario = draw_scenario(seed, rule)
    plan = make_plan(Scenario.model_validate(scenario))
    ending = converged_ending(plan, Invariants(scenario))
    if is_aggregative(seed):
        assert (
            np.abs(ending.x[plan.game.actions] - planted(seed, len(plan.agents))[1]).max() < 4 * TOL
        )
    else:
        assert np.abs(ending.x - oracle.equilibrium(scenario["game"])).max() < 2 * TOL
    return ending.rounds


if __name__ == "__main__":
    main(check, draw_scenario)
