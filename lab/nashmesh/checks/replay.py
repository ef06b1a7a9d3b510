"""`nashmesh replay`: recomputes a stored run, and summarises it from the recomputed numbers.

It needs each agent's share (the part of the scenario that it was given) and journals (which
messages each step used). The summary gains `replay`, which says whether the numbers match.
"""

import time
from dataclasses import replace
from pathlib import Path

from nashmesh.checks.recompute import MismatchError, Recomputation
from nashmesh.checks.summary import Summary, summarise
from nashmesh.checks.verdict import Ending
from nashmesh.errors import InputError, listing
from nashmesh.games.game import Game
from nashmesh.optimality.flaws import describe_flaw
from nashmesh.runs.folder import Lives, RunFolder, versions
from nashmesh.runs.outcome import Outcome
from nashmesh.runs.status import Verdict
from nashmesh_agent.records.journal import JournalError
from nashmesh_core.problem.spot_check import spot_check
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.shares import AgentShare


def replay(path: Path) -> Summary:
    started = time.monotonic()
    folder = RunFolder.open_with_journals(path)
    shares, recorded = folder.shares(), folder.lives()
    for agent_folder in folder.agent_folders:
        agent_folder.require_lives()
    recomputation = Recomputation(folder, shares, recorded)
    try:
        recomputation.run()
    except UserCodeError as error:
        raise InputError(f"{path}: {error}.") from None
    except MismatchError as error:
        raise JournalError(f"{error}. {_cause(folder, shares)}") from None
    lives: Lives = [
        [record and replace(record, z=z) for record, z in zip(records, finals, strict=True)]
        for records, finals in zip(recorded, recomputation.final, strict=True)
    ]

    stored = folder.stored_summary()
    cut_short = None
    all_ended = all(r and r[-1] and r[-1].reason != "interrupted" for r in recorded)
    if stored.get("status") == "failed" or (
        stored.get("status") == "interrupted" and not all_ended
    ):
        cut_short = Verdict(stored["status"], str(stored.get("message")))
    game = Game.of_shares(shares)
    for problem in game.problems:
        spot_check(problem)  # which shows whether it reads the round or draws at random
    outcome = Outcome(time.monotonic() - started, cut_short=cut_short)
    ending = Ending(game, shares[0].config, lives, is_ended_by_hand=folder.is_demonstration)
    summary = summarise(ending, shares, outcome, folder)

    matches = lives == recorded and stored.get("x", summary["x"]) == summary["x"]
    if not matches:
        summary["status"] = "failed"
        summary["message"] = "The journals are whole, but give other numbers than the run recorded."
    return summary | {"replay": {"matches": matches, "steps": recomputation.steps}}


def _cause(folder: RunFolder, shares: list[AgentShare]) -> str:
    """Return the likeliest reason why undamaged journals lead to other numbers."""
    plan = folder.plan()
    for agent_folder, given, due in zip(folder.agent_folders, shares, plan.agents, strict=True):
        if (given.private, given.method, given.faults) != (due.private, due.method, due.faults):
            return (
                f"{agent_folder.share_path} is not the share in scenario.toml: one has been changed"
            )
    for local in plan.preflight.rough.values():
        if local.flaw is not None and local.flaw.kind == "random":
            return describe_flaw(local).removesuffix(".")
    then, now = folder.manifest.versions, versions()
    changes = [
        f"{name} was {then[name]} and is {now[name]}"
        for name in ("numpy", "daqp", "python", "system")
        if name in then and name in now and then[name] != now[name]
    ]
    has_code = any(share.has_code for share in shares)
    if not (changes or has_code or any(s.private.actions.kind == "polyhedron" for s in shares)):
        return "The journal has been changed"
    return (
        "The files are whole, so the arithmetic differs: another BLAS, processor or library rounds "
        f"differently{f' ({listing(changes)})' if changes else ''}"
        + (", or the code draws random numbers or keeps state between calls" if has_code else "")
        + ". Replay it where it ran"
    )
