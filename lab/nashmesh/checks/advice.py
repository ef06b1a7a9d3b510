"""Works out what to try next after a run that did not converge.

Each public method of `_Adviser` tests for one cause, and returns None if that does not apply.
`advise` tries them in an order that depends on the run's status. The tests follow the advice.

A *finding* is the final check of one player or price, and its `local` has the slopes and flaws of
the cost at that point. Its `relative` is its residual in the player's *own units*, that is,
relative to the sizes of its action and gradient.
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nashmesh.checks.trend import FEWEST_SAMPLES, Trend, trend
from nashmesh.checks.verdict import Ending
from nashmesh.limits import MAX_ROUNDS
from nashmesh.optimality.finding import Finding
from nashmesh.optimality.flaws import describe_flaw, describe_set, short
from nashmesh.optimality.landscape import Landscape
from nashmesh.optimality.local import Local
from nashmesh.optimality.monotone import monotonicity
from nashmesh.optimality.search import samples_for_each
from nashmesh.plan.dead_links import describe_dead_links, planned_dead_links
from nashmesh.plan.robust_rule import more_robust_rule
from nashmesh.runs import history
from nashmesh.runs.status import Status
from nashmesh.wording import assignments, either, key_name
from nashmesh_agent.messaging.counters import ANYONE
from nashmesh_agent.steps.curvature import natural_step
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.shares import AgentShare

_SAMPLES = 16
_SUSPECTS = 3  # how many of the findings furthest from rest are searched for a kink
_LONGEST_CHANGE = 200  # characters
_FINEST = 1e-15  # a forecast takes a relative residual no lower than this
_FORESIGHT = 8  # times the rounds so far, beyond which a forecast is often far out
_MANY_ROUNDS = 2000  # beyond which another rule is better advice than more rounds
_ALL_BUT_THERE = 1e-4  # in the players' own units
_CHECK_THE_GAME = (
    "Check that the constraints are smooth and can be met, and that the costs have a lowest point."
)
_FAR = 1e6  # this many times the size of the actions stands in for infinity
_FAR_FALL = 1e4  # on the way to an equilibrium, the speed falls by as much as the residual
_TELLING_LOSSES = 500  # in a row on one link, which a loss of 99% gives once in 150 times


class Advice(NamedTuple):
    reason: str = ""
    changes: dict[str, Any] = {}  # noqa: RUF012
    """Scenario keys, with the values to try."""

    @property
    def text(self) -> str:
        written = assignments(self.changes)
        if len(written) > _LONGEST_CHANGE:
            written = either('settings=result.summary["advice"]', "the advice in summary.json")
        return f"{self.reason} Try {written}." if self.changes else self.reason


@np.errstate(all="ignore")
def advise(ending: Ending, status: Status, shares: list[AgentShare], trace: Path) -> Advice:
    """Return the first piece of advice that applies."""
    adviser = _Adviser(ending, shares, trace)
    pieces: list[Callable[[], Advice | None]] = []
    extrapolates = ending.game.traits.floods_answers
    if status == "not_equilibrium":
        pieces = [
            adviser.rough_function,
            adviser.kink,
            adviser.wrong_total,
            adviser.start_elsewhere,
        ]
    elif status == "stalled" and not ending.lost:
        pieces = [adviser.dead_link, adviser.wait_longer, adviser.rough_function, adviser.kink]
        if extrapolates:
            pieces += [adviser.no_room, adviser.may_have_no_equilibrium]
    elif status == "diverged" and extrapolates:
        pieces = [adviser.no_room, adviser.may_have_no_equilibrium]
    elif status == "diverged":
        pieces = [
            adviser.merely_monotone,
            adviser.step_too_large,
            adviser.not_monotone,
            adviser.automatic_step,
            adviser.hard_game,
        ]
    elif status == "max_rounds":
        pieces = [
            adviser.dead_link,
            adviser.rough_function,
            adviser.set_not_convex,
            adviser.moving_costs,
            adviser.nearly_sure,
            adviser.no_room,
            *([adviser.kink, adviser.more_iterations] if extrapolates else []),
            adviser.drifting,
            adviser.still_falling,
            adviser.kink,
            adviser.merely_monotone,
            adviser.step_too_large,
            adviser.not_monotone,
            adviser.floor_of_own_rule,
            adviser.automatic_step,
            adviser.hard_game,
            adviser.too_early_to_tell,
        ]
    return next(filter(None, (piece() for piece in pieces)), Advice())


class _Adviser:
    def __init__(self, ending: Ending, shares: list[AgentShare], trace: Path) -> None:
        self._ending, self._game, self._shares, self._trace = ending, ending.game, shares, trace
        self._method = shares[0].method
        self._given = [share.index for share in shares if share.method.steps is not None]
        """The agents whose step size the scenario gives, so that it is not automatic."""

    def rough_function(self) -> Advice | None:
        rough = (f for f in self._ending.findings if f.flaw and f.flaw.kind != "kink")
        return next((Advice(describe_flaw(finding.local)) for finding in rough), None)

    def set_not_convex(self) -> Advice | None:
        holed = (
            finding.local for finding in self._ending.honest if not finding.local.is_set_convex
        )
        return next((Advice(describe_set(local)) for local in holed), None)

    def dead_link(self) -> Advice | None:
        if not self._game.traits.uses_push_sum:
            return None
        counted = {
            (sender, counters.peer): counters
            for sender, record in self._ending.survivors.items()
            for counters in record.links
            if counters.lost
        }
        planned = planned_dead_links(
            self._shares,
            self._ending.rounds - 1,
            lambda link: link in counted or (link[0], ANYONE) in counted,
        )
        silent = (
            link
            for link, counters in counted.items()
            if counters.lost == counters.sent >= _TELLING_LOSSES and counters.peer != ANYONE
        )
        reason = describe_dead_links(chain(planned, silent), self._game.names)
        return Advice(reason) if reason else None

    def kink(self) -> Advice | None:
        """Look for a kink at the action, and at the best response, since an agent hops over one."""
        ending = self._ending
        for finding in sorted(ending.unsettled, key=lambda f: f.relative, reverse=True)[:_SUSPECTS]:
            local, landscape = finding.local, finding.local.landscape
            if local.flaw is None and not landscape.problem.is_affine and finding.best is not None:
                there = landscape.at(finding.best.action)
                local = Local(Landscape(landscape.problem, there, ending.pace))
            if local.flaw is not None:
                return Advice(describe_flaw(local))
        return None

    def wrong_total(self) -> Advice | None:
        """Report agents that are at rest against their estimate of the total, which is wrong."""
        ending = self._ending
        if not (self._game.is_tracked and ending.unsettled and ending.disagreement):
            return None
        if not ending.survivors_residual or ending.survivors_residual < (ending.residual or 0) / 10:
            return Advice(
                f"The agents answer a total that is out by {ending.disagreement:.2g}. A rule may "
                "lose part of it to a fault, or to weights whose columns do not add up to 1."
            )
        return None

    def start_elsewhere(self) -> Advice | None:
        """Suggest a start at the better actions that were found.

        The players move in turn, since one's move may change what is best for the next.
        """
        ending, game, players = self._ending, self._game, self._game.players
        is_convex = all(finding.looks_convex for finding in ending.deviators)
        if ending.x is None or (is_convex and ending.deviators[0].local.landscape.has_gradient):
            return None
        x = ending.x.copy()
        for finding in ending.pace.through(ending.deviators, "looking for a better start"):
            agent = game.index(finding.name, "")
            if finding is not ending.deviators[0]:
                profile = game.profiles(x.copy())[agent]
                finding = Finding(
                    players[agent], profile, ending.pace, samples_for_each(len(players))
                )
            if finding.best is not None:
                x[game.places[agent]] = finding.best.action
        if not max_norm(x) < _FAR**3 * min(max(1.0, max_norm(ending.x)), _FAR**5):
            return Advice("Its cost may have no lowest point. Bound its actions.")
        reason = "Gradient play stays in its first valley, and such a game may have no equilibrium."
        if not ending.deviators[0].local.is_set_convex:
            reason = "Its set is not convex, so a short step is projected back to where it began."
        if is_convex:
            reason = "The slopes along single axes miss that move."
        moved = max_norm(x - ending.x)
        start = {
            p.name: [float(short(entry, moved)) for entry in x[at]]
            for p, at in zip(players, game.places, strict=False)
        }
        return Advice(reason, {"algorithm.init": start})

    def wait_longer(self) -> Advice | None:
        config, reasons = self._ending.config, self._ending.reasons
        if "timeout" in reasons:
            is_silent = any(record.waiting_for for record in self._ending.survivors.values())
            changes = {"run.timeout_s": math.ceil(10 * config.timeout_s)}
            return Advice("It may only be slow.", changes) if is_silent else None
        is_cut_for_ever = any(
            fault.kind == "loss" and fault.parameters["probability"] == 1 and fault.stop is None
            for share in self._shares
            for fault in share.faults.links
        )
        if "unheard" in reasons and config.patience and not is_cut_for_ever:
            return Advice(
                "More may get through in time.", {"run.patience": _rounds(10 * config.patience)}
            )
        return None

    def nearly_sure(self) -> Advice | None:
        """Advise on a run whose residual meets tol, although it did not stop."""
        if self._ending.unsettled:
            return None
        if deviators := self._ending.deviators:
            reason, changes = self.start_elsewhere() or Advice()
            return Advice(
                f"It is at rest where {deviators[0].name!r} can do better. {reason}".strip(),
                changes,
            )
        return self._more_rounds("It is there, and the agents need more rounds to be sure.", 2)

    def no_room(self) -> Advice | None:
        """Report shared constraints that cannot be met together.

        The proof is Farkas's: no choice of actions meets a weighted sum of the violated ones.
        """
        ending, players = self._ending, self._game.roster.players
        prices = (finding.local for finding in ending.findings[players:])
        excess = np.array([price.landscape.bounds(-price.gradient)[0] for price in prices])
        if ending.x is None or not excess.any() or self._game.players[0].shared_functions:
            return None
        cut, reach = 0.0, _FAR * max(max_norm(ending.x[self._game.actions]), max_norm(excess))
        for finding in ending.findings[:players]:
            landscape, action = finding.local.landscape, finding.local.action
            if (push := excess @ landscape.problem.usage).any():
                least = landscape.project(action - push * reach / max_norm(push))
                cut += float(push @ (action - least))
        if not cut < 0.99 * excess @ excess:
            return None
        worst = ending.findings[players + int(np.abs(excess).argmax())].name
        return Advice(
            f"No choice of actions meets the shared constraints, so the price of {worst!r} "
            + (
                "rises for ever. Loosen"
                if excess.max() >= -excess.min()
                else "falls for ever. Lower"
            )
            + " its bound."
        )

    def still_falling(self) -> Advice | None:
        ending, (rate, is_slowing, is_steady) = self._ending, self._trend
        if not rate:
            return None
        if is_slowing and self._method.decay:
            return Advice("It falls ever more slowly as the step decays.", {"algorithm.decay": 0})
        tol = ending.config.tol
        factor = max(
            min(max(f.residual, f.relative) / tol, f.relative / _FINEST) for f in ending.unsettled
        )
        needed = ending.rounds + math.log(max(factor, 2)) / rate
        more_rounds = {"run.max_rounds": _rounds(2 * needed + 4 * ending.config.flooding_rounds)}
        # Slower modes, and prices that are yet to bind, stay hidden for a long time.
        if is_steady and needed <= _FORESIGHT * ending.rounds and not self._game.roster.constraints:
            reason = f"It is still falling, and would need about {_rounds(needed):,} rounds."
            return Advice(reason, more_rounds)
        if needed > _MANY_ROUNDS and not self._given and (changes := self._more_robust_rule()):
            return Advice("It is still falling, but slowly.", changes)
        return Advice("It is still falling.", more_rounds) if needed < MAX_ROUNDS / 2 else None

    def drifting(self) -> Advice | None:
        if not self._is_drifting:
            return None
        return Advice(
            "The slopes vanish while the actions move on, so it is drifting away to where the "
            "costs are flat. Bound the actions, or try another rule or start."
        )

    def step_too_large(self) -> Advice | None:
        """Report a given step well above the natural one, which the cost's curvature suggests."""
        ending = self._ending
        for agent in self._ending.pace.through(self._given, "looking at the steps"):
            problem, record = ending.game.problems[agent], ending.survivors.get(agent)
            if record is None or problem.is_keeper:
                continue
            try:
                natural = natural_step(problem, np.array(record.z)).min()
            except UserCodeError:
                continue
            if record.step > 1.5 * natural:
                return Advice(
                    f"The step is probably too large: {problem.name!r} takes {record.step:g}, and "
                    f"its own curvature suggests {natural:.2g}.",
                    {"algorithm.step": "auto"},
                )
        return None

    def not_monotone(self) -> Advice | None:
        if not (self._is_long_enough or "diverged" in self._ending.reasons):
            return None
        if self._monotonicity != "none":
            return self.merely_monotone()
        return Advice(
            "The game is not monotone here, so gradient play can circle or run away.",
            self._more_robust_rule(),
        )

    def merely_monotone(self) -> Advice | None:
        """Suggest another rule for a merely monotone game, which a smaller step cannot help."""
        is_telling = self._is_long_enough or "diverged" in self._ending.reasons
        if (
            not is_telling
            or self._game.traits.solves_merely_monotone
            or self._monotonicity != "mere"
        ):
            return None
        return Advice(
            "The game is merely monotone, as zero-sum games are, and gradient play circles.",
            self._more_robust_rule(is_merely_monotone=True),
        )

    def hard_game(self) -> Advice | None:
        if not (self._is_long_enough or "diverged" in self._ending.reasons):
            return None
        changes = self._more_robust_rule()
        return Advice("Gradient play gets nowhere on this game.", changes) if changes else None

    def may_have_no_equilibrium(self) -> Advice | None:
        if self._ending.reasons.isdisjoint({"converged", "diverged"}):
            return None
        if max(finding.relative for finding in self._ending.honest) < _ALL_BUT_THERE:
            return Advice("It is all but there, and a larger tol may be met.")
        return Advice(
            f"The game may have no equilibrium within reach of this start. {_CHECK_THE_GAME} Or "
            f"change {key_name('algorithm.init')}."
        )

    def more_iterations(self) -> Advice:
        """Suggest more rounds for a rule that extrapolates, whose residual has no steady trend."""
        reason = f"It needs more iterations, or there is no equilibrium. {_CHECK_THE_GAME}"
        return self._more_rounds(reason, 10)

    def moving_costs(self) -> Advice | None:
        if not self._game.is_moving:
            return None
        return Advice("The costs change with the round, so it may never rest.", {"run.tol": 0})

    def floor_of_own_rule(self) -> Advice | None:
        if self._method.code is None or not self._is_long_enough:
            return None
        level = np.median([self._game.residual(x) for x in self._late[1]])
        return Advice(
            f"It has stopped falling, at a floor of about {level:.1g}, so more rounds will not "
            "help. If the rule adds noise, let its step shrink with the rounds."
        )

    def automatic_step(self) -> Advice | None:
        if not self._given or not (self._is_long_enough or "diverged" in self._ending.reasons):
            return None
        changes = {"algorithm.step": "auto"} | (
            {"algorithm.decay": 0} if self._method.decay else {}
        )
        return Advice("It gets nowhere with the step that it was given.", changes)

    def too_early_to_tell(self) -> Advice:
        return self._more_rounds("It has not yet settled into a trend.", 10)

    def _more_robust_rule(self, is_merely_monotone: bool = False) -> dict[str, Any]:
        return more_robust_rule(self._game, self._shares, is_merely_monotone)

    def _more_rounds(self, reason: str, factor: int) -> Advice:
        rounds = factor * self._ending.rounds + self._shortest_telling_run
        return Advice(reason, {"run.max_rounds": _rounds(rounds)})

    @property
    def _shortest_telling_run(self) -> int:
        """The fewest rounds after which a lack of progress is taken to mean something."""
        config = self._ending.config
        return config.min_rounds + 100 + 8 * config.flooding_rounds

    @property
    def _is_long_enough(self) -> bool:
        return self._ending.rounds >= self._shortest_telling_run

    @property
    def _is_drifting(self) -> bool:
        """Whether the residual has fallen far in the second half of the run, and the speed not."""
        rounds, profiles = self._late
        if not self._trend.rate or not self._trend.rate * np.ptp(rounds) > math.log(_FAR_FALL):
            return False
        speeds = np.abs(np.diff(profiles, axis=0)).max(axis=1) / np.diff(rounds)
        return bool(speeds[-1] > speeds.max() / _FAR_FALL**0.25)

    @cached_property
    def _monotonicity(self) -> str:
        players = self._ending.findings[: self._game.roster.players]
        assert self._ending.x is not None
        return monotonicity(self._game, self._ending.x, [finding.local for finding in players])

    @cached_property
    def _late(self) -> tuple[Array, Array]:
        """Some samples from the second half of the run: their rounds and true profiles."""
        samples = history.thinned_trace(self._trace, self._game, self._ending.rounds)
        late = int(np.sum(samples["round"].max(axis=1) >= self._ending.rounds // 2))
        samples = history.evenly(samples[-max(late, FEWEST_SAMPLES) :], _SAMPLES)
        x, priced_x = self._game.true_profile(samples["z"]), self._ending.priced_x
        if priced_x is not None and priced_x is not self._ending.x:  # the rule's prices do not fit
            x[:, self._game.actions.stop :] = priced_x[self._game.actions.stop :]
        return samples["round"].max(axis=1).astype(float), x

    @cached_property
    def _trend(self) -> Trend:
        """The trend of the residual in the players' own units, which a bound does not clip."""
        rounds, profiles = self._late
        figures = np.zeros(len(rounds))
        for number, x in enumerate(self._ending.pace.through(list(profiles), "reading the trace")):
            honest = zip(
                self._ending.honest, self._game.honest(self._game.profiles(x)), strict=True
            )
            for finding, at in honest:
                local, problem = finding.local, finding.local.landscape.problem
                try:
                    gradient = problem.gradient(at)
                except UserCodeError:
                    return Trend(0.0)
                move = local.landscape.move(at[problem.block], gradient, local.sizes / local.unit)
                figures[number] = max(figures[number], max_norm(move / local.sizes))
        return trend(rounds, figures)


def _rounds(count: float) -> int:
    """Return the count to two significant figures, and at most MAX_ROUNDS."""
    return min(int(float(f"{count:.2g}")), MAX_ROUNDS)
