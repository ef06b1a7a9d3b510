"""Builds an agent's update from its share, which is the part of the scenario that it is given.

The rule gets a step size and is wrapped in the parts that its declared traits call for. A shared
constraint is priced either by a keeper (an extra agent whose action is that price) or, if it is a
limit, by the players themselves. A rule tracks the total if it estimates only the sums of the
others' actions.
"""

import numpy as np

from nashmesh_agent.older_formats import arithmetic_of
from nashmesh_agent.parts.averaged_prices import AveragedPrices
from nashmesh_agent.parts.hosted import Guarded, Hosted
from nashmesh_agent.parts.own_prices import OwnPrices
from nashmesh_agent.parts.part import Part
from nashmesh_agent.parts.responses import AgeOfNews, MeasuredStep, PassedResponses
from nashmesh_agent.parts.total import TrackedTotal
from nashmesh_agent.rules import rule_class
from nashmesh_agent.rules.traits import Traits
from nashmesh_agent.rules.view import View, ViewState
from nashmesh_agent.steps.anchor import AnchorStep
from nashmesh_agent.steps.automatic import AutomaticStep
from nashmesh_agent.steps.descent import Descent
from nashmesh_agent.steps.given import GivenStep
from nashmesh_agent.steps.keeper import KeeperStep
from nashmesh_agent.steps.prices import Pricing
from nashmesh_agent.steps.responses import Responses
from nashmesh_agent.steps.size import StepSize
from nashmesh_agent.steps.tracked import TrackedStep, tracked_step
from nashmesh_core.arrays import Array
from nashmesh_core.problem.problem import Problem
from nashmesh_core.protocol.shares import AgentShare, RunConfig

# An automatic step backs off (shrinks) if the moves in a window of steps swing. Players' windows
# are this many times their keepers', so that a keeper backs off first. Swings of a price swing the
# players, and slower players would make those swings worse.
_KEEPERS_HEAD_START = 4


class Assembly:
    """The rule and all that surrounds it. The estimator calls `outermost`, the outer part."""

    def __init__(self, share: AgentShare, has_restarted: bool) -> None:
        self._share, self._arithmetic = share, arithmetic_of(share)
        method, rule = share.method, rule_class(share.method.rule, share.method.code)
        self.traits = Traits.of(rule).for_roster(share.roster)
        self.problem = problem = self._arithmetic.problem(share.private, share.roster, share.index)
        problem.moment.seed = share.seed
        self.z = first_estimate(share, problem)
        self._responses = Responses(problem.usage, share.roster.constraints)
        size = step_size(share, self.traits, problem, self.z, self._responses)
        self.descent = Descent(problem, size, method.decay)
        self.view_state = state = ViewState(np.zeros(len(problem.usage)))
        self.view = View(share, self.traits, problem, self.descent, state, has_restarted)
        host = Hosted if method.code is None else Guarded
        self.hosted = host(rule, self.view, method, self._arithmetic.honours_send)
        self.outermost = self._with_prices(self._with_total(self.hosted))

    def _with_total(self, part: Part) -> Part:
        if not self.traits.tracks_total:
            return part
        assert self.problem.sums is not None
        return TrackedTotal(part, self.view_state, self.problem.sums.others)

    def _with_prices(self, part: Part) -> Part:
        roster, size = self._share.roster, self.descent.size
        if self.traits.keeps_prices:
            return OwnPrices(part, self.hosted, roster.limits) if roster.limits else part
        if roster.limits:
            pricing = self._pricing()
            if pricing is not None and self._arithmetic.measures_unused_step:
                part = MeasuredStep(part, self.descent)
            part = AveragedPrices(part, self.hosted, self.view_state, roster.limits, pricing)
        if isinstance(size, KeeperStep) and self.traits.plain_step_from == "own action":
            part = AgeOfNews(part, self.hosted, size)
        return PassedResponses(part, self._responses, size) if roster.constraints else part

    def _pricing(self) -> Pricing | None:
        if (sums := self.problem.sums) is None:
            return None
        roster, window = self._share.roster, shortest_window(self._share.config)
        # Where m agents average their actions, about 1/m of a step survives, so prices start slow.
        is_prompt = self.traits.plain_step_from == "own action"
        first_scale = 1.0 if is_prompt else 0.5 ** roster.agents.bit_length()
        return Pricing(sums, self._responses, roster.players, window, first_scale)


def first_estimate(share: AgentShare, problem: Problem) -> Array:
    start = share.method.start
    z: Array = np.zeros(share.roster.variables) if start is None else np.array(start)
    z[problem.block] = problem.project(z[problem.block])
    return z


def shortest_window(config: RunConfig) -> int:
    """Return a back-off's shortest window, in which a change of step can be felt by all."""
    return 16 + 2 * config.flooding_rounds


def step_size(
    share: AgentShare, traits: Traits, problem: Problem, z: Array, responses: Responses
) -> StepSize:
    """Choose how the step is sized. The natural step is about 1/curvature, before any back-off."""
    roster, entries = share.roster, problem.usage.shape[1]
    window, arithmetic = shortest_window(share.config), arithmetic_of(share)
    if share.method.steps is not None:
        return GivenStep(share.method.steps, entries)
    if traits.auto_step == "coupling":
        return AnchorStep(problem, window)
    if problem.is_keeper:
        boost = roster.agents if traits.plain_step_from == "average" else 1
        constraint = share.index - roster.players
        return arithmetic.keeper_step(responses, constraint, roster.players, window, boost)
    if fits_model := roster.agents > roster.players and arithmetic.fits_models:
        window *= _KEEPERS_HEAD_START
    if not problem.is_affine:
        if traits.tracks_total:
            return TrackedStep(problem, window, roster.players)
        return arithmetic.fitted_step(problem, window, fits_model)
    size = AutomaticStep(entries, window)
    if traits.tracks_total:
        size.set_natural(tracked_step(problem, z, roster.players))
    else:
        size.set_natural(arithmetic.natural_step(problem, z))
    if fits_model:
        size.fit_model(problem, z)
    return size
