"""Checks what the agents report against the whole game, and says how the run ended."""

import numpy as np

from nashmesh.errors import listing
from nashmesh.games.game import Game
from nashmesh.results.folder import Lives
from nashmesh.results.status import EXIT_CODES, INTERRUPTED, Verdict
from nashmesh_agent.report import Report
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.shares import Terms


class Ending:
    """Where the agents stood when the run ended."""

    def __init__(self, game: Game, terms: Terms, lives: Lives) -> None:
        self.game = game
        self.terms = terms
        self.lives = lives
        self.survivors: dict[int, Report] = {}
        self.lost: dict[int, int | None] = {}
        """Who was not there at the end, and since which round, if that is known."""
        for agent, reports in enumerate(lives):
            last = reports[-1] if reports else None
            if last is not None and last.z is not None and last.reason != "crashed":
                self.survivors[agent] = last
            else:
                crashes = [r.round for r in reports[-2:] if r is not None and r.reason == "crashed"]
                self.lost[agent] = crashes[-1] if crashes and last is not None else None
        self.rounds = max((report.round for report in self.survivors.values()), default=0)

        self.x: Array | None = None
        """Each survivor's own action, and for a lost agent the survivors' mean estimate."""
        self.residual = self.survivors_residual = self.disagreement = None
        if self.survivors:
            estimates = np.array([report.z for report in self.survivors.values()])
            self.x = x = estimates.mean(axis=0)
            for agent, z in zip(self.survivors, estimates, strict=True):
                x[game.problems[agent].block] = z[game.problems[agent].block]
            self.residual = game.residual(x)
            self.survivors_residual = game.residual(x, self.survivors)
            self.disagreement = max_norm(estimates - x)

    def verdict(self) -> Verdict:
        """For a run that was left to end by itself."""
        complaints = [
            (report.reason != "error", report.round, f"Player {name!r}: {report.complaint}.")
            for name, reports in zip(self.game.names, self.lives, strict=True)
            for report in reports
            if report is not None and report.complaint is not None
        ]
        verdict = self._verdict()
        if not complaints:
            return verdict
        got_past_it, _, complaint = min(complaints)
        if not got_past_it:
            return Verdict("failed", complaint)
        if EXIT_CODES[verdict.status] == 0:
            return verdict
        return Verdict(verdict.status, f"{verdict.message} An estimate strayed. {complaint}")

    def _verdict(self) -> Verdict:
        reasons = {report.reason for report in self.survivors.values()}
        tol, residual, rounds = self.terms.tol, self.residual, f"{self.rounds:,}"
        if residual is None:
            return Verdict("stalled", f"Every agent was lost: {self._losses()}.")
        if "diverged" in reasons:
            return Verdict("diverged", "The estimates grew beyond 1e100.")
        if "converged" in reasons and residual <= tol:
            return Verdict(
                "converged",
                f"The agents stopped after {rounds} rounds. Checked against the whole game, the "
                f"residual is {residual:.1e}, within tol = {tol:g}.",
            )
        if self.lost:
            return Verdict(
                "stalled",
                f"Lost {self._losses()}. Against what they last heard, the survivors have a "
                f"residual of {self.survivors_residual:.1e}; the whole game's is {residual:.1e}.",
            )
        if "converged" in reasons:
            return Verdict(
                "stalled",
                f"The agents stopped after {rounds} rounds, but the whole game's residual is "
                f"{residual:.1e}, above tol = {tol:g}. Ask for a smaller run.tol.",
            )
        if "timeout" in reasons:
            return Verdict("stalled", f"{self._timeout()} If it is only slow, raise run.timeout_s.")
        if "floor" in reasons:
            return Verdict("stalled", "The residual stopped falling, as messages are distorted.")
        if "unheard" in reasons:
            return Verdict(
                "stalled",
                f"For {self.terms.patience:,} rounds no agent had news of all the others: the "
                "network is cut, or too little gets through. To wait longer, raise run.patience.",
            )
        if "interrupted" in reasons:
            return INTERRUPTED
        if tol == 0:
            return Verdict("completed", f"Ran all {rounds} rounds. The residual is {residual:.1e}.")
        return Verdict(
            "max_rounds",
            f"The agents had not agreed to stop after {rounds} rounds. The residual is "
            f"{residual:.1e}, and tol is {tol:g}.",
        )

    def _losses(self) -> str:
        names = self.game.names
        return listing(
            [
                repr(names[agent]) + ("" if round_ is None else f" in round {round_:,}")
                for agent, round_ in self.lost.items()
            ]
        )

    def _timeout(self) -> str:
        waiting = {i: report for i, report in self.survivors.items() if report.reason == "timeout"}
        agent = min(waiting, key=lambda agent: waiting[agent].round)
        names, report = self.game.names, waiting[agent]
        awaited = "the topology service"
        if report.waiting_for is not None:
            awaited = listing([repr(names[peer]) for peer in report.waiting_for])
        return f"In round {report.round:,}, {names[agent]!r} gave up waiting for {awaited}."
