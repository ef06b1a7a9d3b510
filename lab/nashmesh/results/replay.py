"""`nashmesh replay`: a run's summary, with its numbers recomputed."""

import time
from dataclasses import replace
from pathlib import Path

from nashmesh.errors import InputError
from nashmesh.games.game import Game
from nashmesh.results.folder import Lives, RunFolder
from nashmesh.results.recompute import Recomputation
from nashmesh.results.status import Verdict
from nashmesh.results.summary import Outcome, Summary, summarise
from nashmesh_core.usercode import UserCodeError


def replay(path: Path) -> Summary:
    started = time.monotonic()
    folder = RunFolder.open_with_journals(path)
    shares, reported = folder.shares(), folder.lives()
    for home in folder.homes:
        home.require_lives()
    recomputation = Recomputation(folder, shares, reported)
    try:
        recomputation.run()
    except UserCodeError as error:
        raise InputError(f"{path}: {error}.") from None
    lives: Lives = [
        [report and replace(report, z=z) for report, z in zip(reports, finals, strict=True)]
        for reports, finals in zip(reported, recomputation.final, strict=True)
    ]

    stored = folder.stored_summary()
    cut_short = None
    if stored.get("status") in ("failed", "interrupted"):
        cut_short = Verdict(stored["status"], str(stored.get("message")))
    game = Game(shares[0].roster, [share.private for share in shares])
    outcome = Outcome(time.monotonic() - started, cut_short=cut_short)
    summary = summarise(game, shares, lives, outcome, folder)

    matches = lives == reported and stored.get("x", summary["x"]) == summary["x"]
    if not matches:
        summary["status"] = "failed"
        summary["message"] = "The journals are whole, but give other numbers than the run recorded."
    return summary | {"replay": {"matches": matches, "steps": recomputation.steps}}
