"""`nashmesh analyze`: whether Theorem 1 of the paper guarantees that a scenario converges.

The paper is Nguyen, Nguyen and Nedić's; see docs/paper.md, and theorem.py for the formulas. The
game gives μ (strong monotonicity) and L (Lipschitz). The graphs give π_k (each agent's weight in
the consensus, in round k) and η (how fast mixing shrinks disagreement). With the steps α these give
a rate λ_max, and the steps are certified if it is below 1.
"""

from typing import Any

import numpy as np

from nashmesh.errors import InputError
from nashmesh.limits import MAX_ANALYZED_AGENTS
from nashmesh.plan.plan import Plan
from nashmesh.theory.graphs import absolute_probabilities, contraction, diameter_and_utility
from nashmesh.theory.theorem import Theorem, game_constants
from nashmesh_agent.steps.curvature import natural_step
from nashmesh_agent.steps.fallback import Fallback
from nashmesh_core.arrays import Array
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_topology.graphs import GraphSequence
from nashmesh_topology.mixing import edge_weights, weight_matrices

_MOST_ROUNDS = 200  # how many rounds are examined, of a sequence of graphs that never repeats
_LOOK_AHEAD = 400  # π_k depends on all later graphs, but less and less
_MOST_WEIGHTS = 10**9 // 4  # entries in all the mixing matrices of one period
_MOST_WORK = 2 * 10**9  # rounds · agents⁴, which bounds the cost of the edge utility K


def analyze(plan: Plan) -> dict[str, Any]:
    game, agents = plan.game, len(plan.agents)
    if agents > MAX_ANALYZED_AGENTS:
        raise InputError(
            f"analyze takes at most {MAX_ANALYZED_AGENTS} agents, and this has {agents:,}."
        )
    if game.is_tracked or game.limits or game.has_constraint_functions:
        raise InputError(
            "analyze is about the paper's method, which has neither a tracked total nor "
            "capacities, nor constraints that have no keeper. Leave them out."
        )
    try:
        # The constants are taken at all ones, or at a point nearby if a gradient fails there.
        point = np.ones(sum(game.sizes))
        for problem in game.problems:
            point = Fallback(problem).nearest(point)[0]
        mu, own, others = game_constants(game, point)
        auto_steps = [
            natural_step(problem, point) for problem in game.problems[: game.roster.players]
        ]
        network, pi, eta = _network(plan)
    except UserCodeError as error:
        raise InputError(f"cannot be analyzed: {error}.") from None
    lipschitz = float(np.hypot(own, others).max())
    theorem = Theorem(mu, lipschitz, eta, pi) if eta is not None else None
    return {
        "format": 1,
        "game": {
            "mu": mu,
            "L": lipschitz,
            "L_own": dict(zip(game.names, own.tolist(), strict=True)),
            "L_others": dict(zip(game.names, others.tolist(), strict=True)),
            "exact": game.is_affine,
        },
        "network": network | {"eta": eta, "pi": pi.tolist()},
        "theorem": _certificate(plan, theorem),
        "auto_step": {
            name: step.tolist() for name, step in zip(game.names, auto_steps, strict=False)
        },
    }


def _network(plan: Plan) -> tuple[dict[str, Any], Array, float | None]:
    """Return facts about the graphs, π with a row for each round, and the least η_k.

    η is None unless the graph of every round is strongly connected.
    """
    sequence, interval = GraphSequence(plan.topology.network), plan.config.connectivity_interval
    affordable = max(1, _MOST_WORK // len(plan.agents) ** 4)
    rounds = min(sequence.period or _MOST_ROUNDS, affordable)
    if (sequence.period or 0) * len(plan.agents) ** 2 > _MOST_WEIGHTS:
        raise InputError(
            f"{sequence.period:,} graphs of {len(plan.agents):,} agents are too many to analyze. "
            "Use a shorter schedule, or a longer network.round_s."
        )
    graphs = sequence.stack(0, sequence.period or rounds + _LOOK_AHEAD)
    weights = weight_matrices(graphs, edge_weights(sequence, 0, graphs, plan.topology))
    pi = absolute_probabilities(weights)[: rounds + 1]
    least_weight = float(weights[:rounds][weights[:rounds] > 0].min())
    facts = {
        "window": interval,
        "rounds": rounds,
        "exact": rounds == sequence.period,
        "least_weight": least_weight,
    }
    if interval > 1:
        return facts | {"diameter": None, "edge_utility": None}, pi, None
    shapes = [diameter_and_utility(graph) for graph in graphs[:rounds]]
    eta = min(contraction(pi[k], pi[k + 1], least_weight, *shapes[k]) for k in range(rounds))
    diameter, utility = map(max, zip(*shapes, strict=True))
    return facts | {"diameter": diameter, "edge_utility": utility}, pi, eta


def _certificate(plan: Plan, theorem: Theorem | None) -> dict[str, Any]:
    """Return the theorem's figures at the scenario's steps, and any reason for no certificate."""
    keys = (
        "imbalance",
        "imbalance_limit",
        "beta",
        "lambda_max",
        "margin",
        "largest_step",
        "largest_perron_step",
    )
    result: dict[str, Any] = dict.fromkeys(keys) | {"certified": False}
    if reason := _outside_theorem(plan, theorem):
        return result | {"reason": reason}
    assert theorem is not None
    given = [agent.method.steps or [] for agent in plan.agents]
    is_constant = all(len(steps) == 1 for steps in given) and not plan.scenario.algorithm.decay
    steps = np.array(given)[:, 0] if is_constant else np.ones(len(given))
    is_static = bool(np.allclose(theorem.pi, theorem.pi[0], rtol=1e-9, atol=0))
    if is_static:
        result["largest_perron_step"] = theorem.largest_multiple(1 / theorem.pi[0])
    largest_given = float(steps.max())
    if plan.topology.perron:
        if not is_static:
            return result | {"reason": "The steps of perron are covered only on a static graph."}
        steps = steps / theorem.pi[0]  # under the rule `perron`, agent i steps by α_i/π_i

    multiple = theorem.largest_multiple(steps)
    result |= {
        "imbalance": theorem.imbalance(steps),
        "imbalance_limit": theorem.mu / theorem.lipschitz,
        "largest_step": None if multiple is None else multiple * largest_given,
    }
    if is_constant:
        margin = theorem.margin(steps)
        result |= {
            "beta": theorem.beta(steps),
            "lambda_max": 1 - margin,
            "margin": margin,
            "certified": margin > 0,
        }
    reason = None
    if multiple is None:
        reason = "The products π_i·α_i are too unequal (ε ≥ μ/L), however small the steps."
    elif not is_constant:
        reason = "Only constant steps are certified here, and these are automatic or change."
    elif not result["certified"]:
        reason = "The step is above the largest certified one."
    return result | {"reason": reason}


def _outside_theorem(plan: Plan, theorem: Theorem | None) -> str | None:
    scenario = plan.scenario
    if theorem is None:
        return "The theorem's constants need a graph that is strongly connected in every round."
    if plan.game.roster.constraints:
        return "The theorem does not cover shared constraints."
    if not plan.game.is_affine:
        return "The game is not affine, so μ and L are known only at one point."
    if theorem.mu <= 0:
        return "The game is not strongly monotone."
    if not plan.game.traits.is_algorithm_1:
        return f"The theorem is about Algorithm 1, not {scenario.algorithm.name}."
    if scenario.run.mode != "sync" or scenario.faults:
        return "The theorem is about lock-step without faults."
    return None
