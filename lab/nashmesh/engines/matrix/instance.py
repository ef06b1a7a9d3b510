"""One plan as the arrays that `ArrayBatch` needs.

The game must be affine, with the pseudo-gradient jacobian·x + offset, and each action set a box or
an exact budget (a box whose entries have a fixed sum). `z` has a row for each agent's estimate.
"""

import numpy as np

from nashmesh.engines.matrix.budgets import can_project
from nashmesh.engines.matrix.forms import FORMS
from nashmesh.engines.matrix.links import Links
from nashmesh.plan.plan import Plan
from nashmesh_agent.assembly import first_estimate, step_size
from nashmesh_agent.steps.responses import Responses
from nashmesh_core.arrays import Array
from nashmesh_topology.mixing import weight_matrices

_MOST_NUMBERS_HELD = 2**24  # of delayed estimates, and of their weights


def fits(plan: Plan) -> bool:
    game, methods = plan.game, [share.method for share in plan.agents]
    are_given = {method.steps is not None for method in methods}
    agents, lag = len(methods), plan.config.longest_lag
    return (
        game.is_affine
        and plan.rule in FORMS
        and not game.limits
        and all(map(can_project, game.problems))
        and (are_given == {True} or (are_given == {False} and not game.roster.constraints))
        and lag * agents * max(game.roster.variables, lag * agents) <= _MOST_NUMBERS_HELD
    )


def kind_of(plan: Plan) -> tuple[object, ...]:
    """Return a key that is equal for plans that can share a batch."""
    config, method = plan.config, plan.agents[0].method
    rule = FORMS[plan.rule]._replace(default_momentum=0.0)
    # Automatic steps must also agree on flooding_rounds, which sets their back-off's window.
    steps = method.steps is None and config.flooding_rounds + 1
    rounds = (config.max_rounds, config.sample_every, config.longest_lag)
    return tuple(plan.game.sizes), plan.game.roster.players, rule, steps, *rounds


class Instance:
    def __init__(self, plan: Plan) -> None:
        game, self._method = plan.game, plan.agents[0].method
        self.links, self.sets = Links(plan), [problem.project for problem in game.problems]
        self.z = np.array([*map(first_estimate, plan.agents, game.problems)])
        zero = np.zeros(game.roster.variables)
        self.jacobian = game.jacobian(zero)
        self.offset = np.concatenate([problem.gradient(zero) for problem in game.problems])

        steps = [share.method.steps or [1.0] for share in plan.agents]
        longest = max(map(len, steps))
        self.gains = np.array([given + given[-1:] * (longest - len(given)) for given in steps]).T
        """The given steps by round and agent, or 1 if automatic. A step is gain × `natural`."""
        self.natural = np.ones(len(zero))
        """For each variable, the automatic step before any back-off, or 1 if steps are given."""
        if self._method.steps is None:
            self.natural = np.concatenate([_natural(plan, *pair) for pair in enumerate(self.z)])
        self.is_constant = self.links.is_static and longest == 1 and not self._method.decay
        self.momentum = self._method.options.get("momentum", FORMS[plan.rule].default_momentum)

    def stack(self, first: int, rounds: int) -> tuple[Array, Array, Array]:
        """Return W, the agents' gains and the count of delivered messages, for each of the rounds.

        Where one of them does not vary, a single entry may stand for all the rounds.
        """
        stack = self.links.stack(first, 1 if self.links.is_static else rounds)
        gains, span = self.gains, np.arange(first, first + rounds)
        if len(gains) > 1:
            gains = gains[np.minimum(span, len(gains) - 1)]
        if self._method.decay:
            gains = gains / (span[:, None] + 1) ** self._method.decay
        if stack.perron is not None:
            gains = gains / (stack.perron * (len(self.z) if self._method.steps is None else 1))
        delivered = np.count_nonzero(stack.delivered.reshape(len(stack.delivered), -1), axis=1)
        return weight_matrices(stack.used, stack.weights), gains, delivered


def _natural(plan: Plan, agent: int, z: Array) -> list[float]:
    """Return the size of the first step that the agent itself would take."""
    problem = plan.game.problems[agent]
    size = step_size(plan.agents[agent], plan.game.traits, problem, z, Responses(problem.usage, 0))
    return size.choose(z, z[:0], 0, 1.0) or []
