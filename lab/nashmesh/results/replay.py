"""`nashmesh replay`: a run's summary, with its numbers recomputed."""

import time
from dataclasses import replace
from pathlib import Path

from nashmesh.games.game import Game, Player
from nashmesh.results.folder import Lives, RunFolder
from nashmesh.results.recompute import Recomputation
from nashmesh.results.summary import Outcome, Summary, summarise
from nashmesh.results.verdict import Verdict
from nashmesh_core.records import parse_json


def replay(path: Path) -> Summary:
    started = time.monotonic()
    folder = RunFolder.open(path)
    shares, reported = folder.shares(), folder.lives()
    for home in folder.homes:
        home.require_lives()
    recomputation = Recomputation(folder, shares, reported)
    recomputation.run()
    lives: Lives = [
        [report and replace(report, z=z) for report, z in zip(reports, finals, strict=True)]
        for reports, finals in zip(reported, recomputation.final, strict=True)
    ]

    stored = _stored_summary(folder)
    cut_short = None
    if stored.get("status") in ("failed", "interrupted"):
        cut_short = Verdict(stored["status"], str(stored.get("message")))
    game = Game([Player(share.names[share.index], share.cost, share.bounds) for share in shares])
    outcome = Outcome(time.monotonic() - started, cut_short=cut_short)
    summary = summarise(game, shares, lives, outcome, folder)

    matches = lives == reported and stored.get("x", summary["x"]) == summary["x"]
    if not matches:
        summary["status"] = "failed"
        summary["message"] = "The journals are whole, but give other numbers than the run recorded."
    return summary | {"replay": {"matches": matches, "steps": recomputation.steps}}


def _stored_summary(folder: RunFolder) -> Summary:
    """Empty if the launcher did not live to write one."""
    if not folder.summary_path.exists():
        return {}
    stored = parse_json(folder.summary_path.read_bytes())
    return stored if isinstance(stored, dict) else {}
