"""Which kind of step, and of pricing, a share calls for."""

from nashmesh_agent import format1
from nashmesh_agent.steps.anchor import AnchorStep
from nashmesh_agent.steps.automatic import AutomaticStep
from nashmesh_agent.steps.curvature import natural_step
from nashmesh_agent.steps.fitted import FittedStep
from nashmesh_agent.steps.given import GivenStep
from nashmesh_agent.steps.keeper import KeeperStep
from nashmesh_agent.steps.prices import Pricing
from nashmesh_agent.steps.responses import Responses
from nashmesh_agent.steps.size import StepSize
from nashmesh_agent.steps.tracked import TrackedStep, tracked_step
from nashmesh_core.arrays import Array
from nashmesh_core.problem.problem import Problem
from nashmesh_core.protocol.shares import AgentShare, Method, RunConfig

_KEEPERS_HEAD_START = 4


def shortest_window(config: RunConfig) -> int:
    """Of a back-off: long enough for a change of step to be felt by all."""
    return 16 + 2 * config.flooding_rounds


def step_size(share: AgentShare, problem: Problem, z: Array, responses: Responses) -> StepSize:
    entries, players = problem.usage.shape[1], share.roster.players
    window, is_old = shortest_window(share.config), share.arithmetic == 1
    if share.method.steps is not None:
        return GivenStep(share.method.steps, entries)
    if _is_one_of(share.method, "anchored"):
        return AnchorStep(problem, window)
    if problem.is_keeper:
        return _keeper_step(share, responses, window)
    fits_model = share.roster.agents > players and share.arithmetic > 2
    if fits_model:
        # Swings of a price swing the players too, and slower players would make them worse.
        window *= _KEEPERS_HEAD_START
    if not problem.is_affine:
        if problem.is_tracked:
            return TrackedStep(problem, window, players)
        return (format1.Format1Step if is_old else FittedStep)(problem, window, fits_model)
    size = AutomaticStep(entries, window)
    if problem.is_tracked:
        size.set_natural(tracked_step(problem, z, players))
    else:
        size.set_natural((format1.natural_step if is_old else natural_step)(problem, z))
    if fits_model:
        size.fit_model(problem, z)
    return size


def pricing(share: AgentShare, problem: Problem) -> Pricing | None:
    if problem.sums is None or not problem.sums.limits:
        return None
    # Where actions are averaged, only about 1/m of each step survives, and prices must wait.
    is_prompt = _is_one_of(share.method, "tracking", "relay")
    first_scale = 1.0 if is_prompt else 0.5 ** share.roster.agents.bit_length()
    return Pricing(problem.sums, share.roster.players, shortest_window(share.config), first_scale)


def _keeper_step(share: AgentShare, responses: Responses, window: int) -> KeeperStep:
    players = share.roster.players
    if share.arithmetic <= 2:
        return format1.Format2KeeperStep(responses, share.index - players, players, window)
    boost = share.roster.agents if _is_one_of(share.method, "consensus") else 1
    return KeeperStep(responses, share.index - players, players, window, boost)


def _is_one_of(method: Method, *built_in: str) -> bool:
    return method.code is None and method.rule in built_in
