"""Checks where the agents ended against the whole game, and says how the run ended.

The agents' own claim to have converged is not trusted. Their last actions are joined into one
profile x, and each gets a `Finding` there: its residual (the length of a projected gradient step)
and any better action that a search finds. The residual must meet tol as it is and in the player's
*own units*, that is, relative to the sizes of its action and gradient. The price of each shared
constraint gets a finding too, after the players', as if an extra player, its *keeper*, chose it.
"""

import math
from functools import cached_property
from itertools import starmap
from typing import Literal

import numpy as np

from nashmesh.errors import listing
from nashmesh.games.game import Game, own_residual
from nashmesh.optimality.feasible import Slack
from nashmesh.optimality.finding import Finding
from nashmesh.optimality.flaws import short
from nashmesh.optimality.moments import error_from, findings_at, fix_moment
from nashmesh.optimality.multipliers import with_best_prices
from nashmesh.optimality.pace import Pace
from nashmesh.optimality.reference import Reference, equilibrium
from nashmesh.optimality.search import FEWEST_SAMPLES, samples_for_each
from nashmesh.runs.folder import Lives
from nashmesh.runs.status import EXIT_CODES, INTERRUPTED, Verdict
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.protocol.shares import RunConfig


class Ending:
    """Where the agents stood when the run ended."""

    def __init__(
        self,
        game: Game,
        config: RunConfig,
        lives: Lives,
        pace: Pace | None = None,
        is_surveyed: bool = True,
        is_ended_by_hand: bool = False,
        reports_gains: bool = True,
    ) -> None:
        """`lives` has each agent's exit records, one for each start of its process.

        `is_surveyed` says that the agents decided when to stop, and not the engine.
        `is_ended_by_hand` says that an interruption is how this run was meant to end. Without
        `reports_gains`, a run that claims no equilibrium gets only the shortest search. `pace`
        shows the progress of a long check, and lets it be stopped.
        """
        self._is_surveyed, self._is_ended_by_hand = is_surveyed, is_ended_by_hand
        self._reports_gains = reports_gains
        self.game, self.config, self.lives, self.pace = game, config, lives, pace or Pace()
        self.survivors: dict[int, ExitRecord] = {}
        self.lost: dict[int, int | None] = {}
        """Who was not there at the end, and since which round, if that is known."""
        for agent, records in enumerate(lives):
            last = records[-1] if records else None
            if last is not None and last.z is not None and last.reason != "crashed":
                self.survivors[agent] = last
            else:
                crashes = [r.round for r in records[-2:] if r is not None and r.reason == "crashed"]
                self.lost[agent] = crashes[-1] if crashes and last is not None else None
        self.rounds = max((record.round for record in self.survivors.values()), default=0)
        self.reasons = {record.reason for record in self.survivors.values()}

        self.x: Array | None = None
        """Each survivor's own action, and for a lost agent what was last known of it."""
        self.disagreement: float | None = None
        if self.survivors:
            z = game.stacked([record.z or [] for record in self.survivors.values()])
            self.x = x = game.true_profile(self._with_the_lost(z))
            profiles = game.profiles(x)
            self.disagreement = max_norm(z - game.stacked([profiles[i] for i in self.survivors]))

    @cached_property
    def priced_x(self) -> Array | None:
        """The profile that is judged. It has the verdict's own prices if the rule kept its own."""
        if self.x is None:
            return None
        fix_moment(self.game, self.x, self.rounds, self.pace)
        return with_best_prices(self.game, self.x, self.pace)

    @cached_property
    def findings(self) -> list[Finding]:
        """A finding for each of the game's problems, or none if all the agents were lost."""
        if (x := self.priced_x) is None:
            return []
        players = self.game.roster.players
        tol, has_stopped = self.config.tol, "converged" in self.reasons
        is_thorough = has_stopped or self._reports_gains
        samples = samples_for_each(players) if is_thorough else FEWEST_SAMPLES
        findings = list(findings_at(self.game, x, self.pace, samples))
        slacks = [*map(_slack, findings[players:])]
        if not all(math.isfinite(slack.room) for slack in slacks):
            return findings
        for finding, problem in zip(findings, self.game.players, strict=False):
            if problem.has_constraint_functions:  # prices prove nothing if one is not convex
                finding.keep_to_constraints(slacks, FEWEST_SAMPLES)
            elif slacks and (has_stopped or finding.is_settled(tol)) and finding.can_do_better(tol):
                finding.keep_to_constraints(slacks, samples)
        return findings

    @cached_property
    def honest(self) -> list[Finding]:
        """The findings, without those of agents that a fault made lie, unless all did."""
        return self.game.honest(self.findings)

    @cached_property
    def reference(self) -> Reference | None:
        x = self.priced_x
        return None if x is None else equilibrium(self.game, x, self.findings, self.pace)

    @cached_property
    def deviators(self) -> list[Finding]:
        """The players who can do better, the one with most to gain first."""
        beaten = [f for f in self._honest_players if f.can_do_better(self.config.tol)]
        return sorted(beaten, key=lambda finding: -finding.best.gain if finding.best else 0)

    @property
    def residual(self) -> float | None:
        return max((finding.residual for finding in self.honest), default=None)

    @property
    def survivors_residual(self) -> float | None:
        if self.game.is_tracked:  # the sums that they last heard are no part of x
            estimates = ((self.game.problems[i], np.array(r.z)) for i, r in self.survivors.items())
            return max(starmap(own_residual, estimates), default=None)
        return max((self.findings[agent].residual for agent in self.survivors), default=None)

    @property
    def unsettled(self) -> list[Finding]:
        """The honest findings that are further from a best response than tol or rounding allows."""
        return [finding for finding in self.honest if not finding.is_settled(self.config.tol)]

    @cached_property
    def held_by_others(self) -> list[str]:
        """The players who are held by a constraint of their own that depends on the others."""
        return [finding.name for finding in self._honest_players if finding.is_held_by_others]

    @property
    def kind(self) -> Literal["nash", "variational", "generalised"]:
        """What kind of equilibrium the profile is, if it is one."""
        if self.held_by_others:
            return "generalised"
        return "variational" if self.game.roster.constraints else "nash"

    def error(self, x: Array) -> float | None:
        return error_from(self.game, x, self.reference)

    def verdict(self) -> Verdict:
        """Return the verdict on a run that was left to end by itself."""
        # A complaint is an error in the user's code. One that ended an agent sorts first.
        complaints = [
            (record.reason != "error", record.round, f"Player {name!r}: {record.complaint}.")
            for name, records in zip(self.game.names, self.lives, strict=True)
            for record in records
            if record is not None and record.complaint is not None
        ]
        if not complaints:
            return self._verdict()
        got_past_it, _, complaint = min(complaints)
        if not got_past_it:
            return Verdict("failed", complaint)
        if EXIT_CODES[(verdict := self._verdict()).status] == 0:
            return verdict
        return Verdict(verdict.status, f"{verdict.message} An estimate strayed. {complaint}")

    def _with_the_lost(self, survivors: Array) -> Array:
        """Return an estimate for every agent, with the survivors' mean in place of a lost one's.

        If agents track only the total, no other knows a lost one's action, so its record is used.
        """
        game = self.game
        z = np.tile(survivors.mean(axis=0), (len(game.names), 1))
        z[list(self.survivors)] = survivors
        for agent in self.lost if game.is_tracked else ():
            problem, known = game.problems[agent], [r.z for r in self.lives[agent] if r and r.z]
            action = np.array(known[-1])[problem.block] if known else np.zeros(game.sizes[agent])
            z[agent, problem.block] = problem.project.bounds(action)
            prices = [z[other, game.problems[other].prices] for other in self.survivors]
            z[agent, problem.prices] = np.mean(prices, axis=0)
        return z

    @property
    def _honest_players(self) -> list[Finding]:
        return [f for f in self.honest if not f.local.landscape.problem.is_keeper]

    def _verdict(self) -> Verdict:
        reasons, tol, rounds = self.reasons, self.config.tol, f"{self.rounds:,}"
        if self.x is None:
            return Verdict("stalled", f"Every agent was lost: {self._losses()}.")
        if "diverged" in reasons:
            return Verdict("diverged", "The estimates grew beyond 1e100.")
        stopped = "The agents stopped" if self._is_surveyed else "The actions settled"
        stopped += f" after {rounds} rounds"
        if "converged" in reasons and not self.unsettled and not self.deviators:
            return Verdict(
                "converged",
                f"{stopped}. {self._grounds()}{self._scope()}{self._kind()}{self._chance()}",
            )
        if self.lost:
            return Verdict(
                "stalled",
                f"Lost {self._losses()}. Against what they last heard, the survivors have a "
                f"residual of {self.survivors_residual:.1e}; the whole game's is "
                f"{self.residual:.1e}.",
            )
        if "converged" in reasons and self.deviators:
            return Verdict("not_equilibrium", f"{stopped}, but {self._deviations()}")
        if "converged" in reasons:
            return Verdict("stalled", f"{stopped}, but could get no nearer. {self._shortfall()}")
        if "timeout" in reasons:
            return Verdict("stalled", self._timeout())
        if "floor" in reasons:
            return Verdict("stalled", f"The residual stopped falling. {self._shortfall()}")
        if "unheard" in reasons:
            return Verdict(
                "stalled",
                f"For {self.config.patience:,} rounds no agent had news of all the others: the "
                "network is cut, or too little gets through.",
            )
        if "interrupted" in reasons and self._is_ended_by_hand:
            return Verdict("completed", f"Ended after {rounds} rounds. {self._the_residual()}.")
        if "interrupted" in reasons:
            return INTERRUPTED
        if tol == 0:
            return Verdict("completed", f"Ran all {rounds} rounds. {self._the_residual()}.")
        going_on = (
            "agents had not agreed to stop" if self._is_surveyed else "actions had not settled"
        )
        return Verdict("max_rounds", f"The {going_on} after {rounds} rounds. {self._shortfall()}")

    def _grounds(self) -> str:
        """Return the sentence that says why the residual counts as small enough."""
        tol, residual = self.config.tol, self.residual
        if all(finding.residual <= tol for finding in self.honest):
            return (
                f"Checked against the whole game, the residual is {residual:.1e}, within "
                f"tol = {tol:g}."
            )
        beyond = [finding for finding in self.honest if finding.residual > tol]
        if not all(finding.local.is_set_convex for finding in beyond):
            return "The residual has no meaning on a set that is not convex."
        relative = max(finding.relative + finding.relative_error for finding in beyond)
        return (
            f"At the scale of these costs and actions, rounding puts tol = {tol:g} out of reach. "
            f"{self._the_residual()}, which is {relative:.0e} in the players' own units."
        )

    def _scope(self) -> str:
        """Return a sentence on how far the search for better actions went, or "" if proven."""
        players = self._honest_players
        if local := [finding for finding in players if finding.scope == "local"]:
            culprit = "the cost" if local[0].local.is_set_convex else "the set"
            culprit = culprit if local[0].are_constraints_convex else "a constraint"
            why = "there is no cost" if local[0].looks_convex else f"{culprit} is not convex"
            names = listing([repr(finding.name) for finding in local], most=3)
            return f" No better action was found, but for {names} the claim is only local: {why}."
        if any(finding.scope == "searched" for finding in players):
            return " A search of each player's set found no better action."
        return ""

    def _kind(self) -> str:
        if self.kind == "generalised":
            return (
                f" Constraints that depend on the others hold "
                f"{listing([*map(repr, self.held_by_others)], most=3)} at no common price, so this "
                "generalised equilibrium may be one of many."
            )
        if self.kind == "variational":
            return " All pay the same prices, so it is a variational equilibrium."
        return ""

    def _chance(self) -> str:
        if not any(finding.is_sampled for finding in self.honest):
            return ""
        return " The game is random: this rests on a sample of draws, which can miss a rare event."

    def _deviations(self) -> str:
        first, *others = self.deviators
        assert first.best is not None
        moved = max_norm(first.best.action - first.local.action)
        now, better = (_action(action, moved) for action in (first.local.action, first.best.action))
        names = listing([repr(finding.name) for finding in others], most=3)
        return (
            f"this is no equilibrium: {first.name!r} gains {first.best.gain:.3g} by moving from "
            f"{now} to {better}." + (f" {names} can do better too." if others else "")
        )

    def _the_residual(self) -> str:
        if undefined := [repr(f.name) for f in self.honest if f.residual == np.inf]:
            constraint = " or a constraint" if self.game.has_constraint_functions else ""
            return (
                f"The residual is unknown, as the gradient of {listing(undefined, most=3)}"
                f"{constraint} has no value at this profile in round {self.rounds:,}"
            )
        error = max(finding.residual_error for finding in self.honest)
        is_vague = self.residual is not None and self.residual / 10 < error < np.inf
        doubt = f" (give or take {error:.0e})" if is_vague else ""
        return f"The residual is {self.residual:.1e}{doubt}"

    def _shortfall(self) -> str:
        tol, text = self.config.tol, self._the_residual()
        if self.unsettled and all(finding.residual <= tol for finding in self.honest):
            relative = max(finding.relative + finding.relative_error for finding in self.unsettled)
            text += f", but {relative:.1e} in the players' own units"
        return f"{text}, and tol is {tol:g}.{self._breach()}"

    def _breach(self) -> str:
        """Return a sentence on the constraint that is most broken, or "" if none is."""
        broken = [
            finding
            for finding in self._honest_players
            if self.config.tol < max(finding.violation, finding.relative_violation) < math.inf
        ]
        if worst := max(broken, key=lambda finding: finding.violation, default=None):
            return f" A constraint of {worst.name!r} is broken by {worst.violation:.2g}."
        prices = [f for f in self.unsettled if f.local.landscape.problem.is_keeper]
        slacks = ((_slack(finding), finding.name) for finding in prices)
        excess, name = max(
            ((abs(s.room) if s.is_equality else -s.room, name) for s, name in slacks),
            default=(0.0, ""),
        )
        is_broken = excess > self.config.tol
        return f" The constraint {name!r} is broken by {excess:.2g}." if is_broken else ""

    def _losses(self) -> str:
        names = self.game.names
        return listing(
            [
                repr(names[agent]) + ("" if round_ is None else f" in round {round_:,}")
                for agent, round_ in self.lost.items()
            ]
        )

    def _timeout(self) -> str:
        waiting = {i: record for i, record in self.survivors.items() if record.reason == "timeout"}
        agent = min(waiting, key=lambda i: (waiting[i].waiting_for == [], waiting[i].round))
        names, record = self.game.names, waiting[agent]
        awaited = "the topology service"
        if record.waiting_for is not None:
            awaited = listing([repr(names[peer]) for peer in record.waiting_for]) or "a peer"
        return f"In round {record.round:,}, {names[agent]!r} gave up waiting for {awaited}."


def _slack(price: Finding) -> Slack:
    """Return the room that is left in a constraint, which is the gradient of its price."""
    local = price.local
    return Slack(float(local.gradient[0]), bool(local.landscape.bounds.lower[0] < 0))


def _action(action: Array, moved: float) -> str:
    entries = [short(entry, moved) for entry in action.tolist()]
    if len(entries) > 6:
        entries[5:] = ["..."]
    return entries[0] if len(entries) == 1 else f"({', '.join(entries)})"
