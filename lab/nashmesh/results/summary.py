"""The summary: what `--json` prints and summary.json holds. Fields are added, never changed."""

import json
import math
from collections import Counter
from dataclasses import dataclass
from statistics import median
from typing import Any

from nashmesh.games.deviation import cost_and_gain
from nashmesh.games.game import Game
from nashmesh.games.reference import equilibrium
from nashmesh.plan.plan import Plan
from nashmesh.results import history
from nashmesh.results.advice import advise
from nashmesh.results.folder import Lives, RunFolder
from nashmesh.results.status import Verdict
from nashmesh.results.traffic import link_rows
from nashmesh.results.verdict import Ending
from nashmesh_agent.faults.link import DISTORTING
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.files import describe_os_error, write_atomically
from nashmesh_core.shares import AgentShare

FORMAT = 1

Summary = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    """What an engine knows beyond the agents' reports."""

    seconds: float
    simulated_seconds: float | None = None
    cut_short: Verdict | None = None
    """Set if the run failed or was interrupted."""
    lives: Lives | None = None
    """From an engine whose agents have no folders."""


def write_summary(plan: Plan, outcome: Outcome, folder: RunFolder) -> Summary:
    summary = summarise(plan.game, plan.agents, outcome.lives or folder.lives(), outcome, folder)
    try:
        write_atomically(folder.summary_path, summary_json(summary) + "\n")
    except OSError as error:  # the result must still reach whoever is waiting for it
        if summary["status"] != "failed":
            summary["message"] += f" But it could not be saved. {describe_os_error(error)}"
            summary["status"] = "failed"
    return summary


def summarise(
    game: Game, shares: list[AgentShare], lives: Lives, outcome: Outcome, folder: RunFolder
) -> Summary:
    ending = Ending(game, shares[0].terms, lives)
    verdict = outcome.cut_short or ending.verdict()
    x = ending.x
    solution = None if x is None else equilibrium(game, near=x)
    players, keepers = game.problems[: game.roster.players], game.problems[game.roster.players :]
    reports = [report for agent in lives for report in agent if report is not None]
    links = link_rows(game.names, lives)

    is_distorted = any(
        fault.kind in DISTORTING and fault.covers(ending.rounds - 1)
        for share in shares
        for fault in share.faults.links
    )
    message, floor = verdict.message, None
    if x is not None and is_distorted and verdict.status in ("stalled", "max_rounds", "completed"):
        last_quarter = history.profiles_since(
            folder.trace_path, game, ending.rounds * 3 // 4, ending.rounds
        )
        floor = _floor(game, [profile for _, profile in last_quarter] or [x], solution)
        message += f" The floor that it reached is a residual of about {floor['residual']:.1e}."
    elif verdict.status in ("diverged", "max_rounds"):
        second_half = history.profiles_since(
            folder.trace_path, game, ending.rounds // 2, ending.rounds
        )
        message += f" {advise(ending, shares, second_half)}"

    logged = history.count_samples(folder.trace_path)
    taken = Counter({i: sum(r.samples for r in agent if r) for i, agent in enumerate(lives)})
    summary = {
        "format": FORMAT,
        "status": verdict.status,
        "message": message,
        "rounds": ending.rounds,
        "x": {p.name: None if x is None else x[p.block].tolist() for p in players},
        "prices": {k.name: None if x is None else x[k.block].item() for k in keepers},
        "residual": ending.residual,
        "error": None if x is None or solution is None else max_norm((x - solution)[game.actions]),
        "disagreement": ending.disagreement,
        "messages": sum(link["received"] for link in links),
        "bytes": sum(link["bytes"] for link in links),
        "seconds": round(outcome.seconds, 3),
        "simulated_seconds": outcome.simulated_seconds,
        "engine": folder.manifest.engine,
        "folder": str(folder.path),
        "players": {player.name: _player(ending, agent) for agent, player in enumerate(players)},
        "lost": [{"name": game.names[agent], "round": k} for agent, k in ending.lost.items()],
        "survivors_residual": ending.survivors_residual if ending.lost else None,
        "floor": floor,
        "bad_frames": sum(report.bad_frames for report in reports),
        "log": {"samples": logged.total(), "missing": (taken - logged).total()},
        "links": links,
    }
    return dict(_without_nan(summary))


def summary_json(summary: Summary) -> str:
    return json.dumps(summary, allow_nan=False)


def _player(ending: Ending, agent: int) -> dict[str, Any]:
    cost, gain = (
        (None, None) if ending.x is None else cost_and_gain(ending.game.problems[agent], ending.x)
    )
    steps = [report.step for report in ending.lives[agent] if report is not None]
    return {
        "cost": cost,
        "gain": gain,
        "step": steps[-1] if steps else None,
        "restarts": max(0, len(ending.lives[agent]) - 1),
    }


def _floor(game: Game, profiles: list[Array], solution: Array | None) -> dict[str, Any]:
    return {
        "residual": median(map(game.residual, profiles)),
        "error": None
        if solution is None
        else median(max_norm((x - solution)[game.actions]) for x in profiles),
    }


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
