"""Builds a run's summary, which `--json` prints and summary.json holds.

Fields may be added to it, but never changed. `lives` has, for each agent, an exit record for each
start of its process. A *floor* is the level at which the residual stops falling when messages are
distorted, costs are random or the equilibrium moves.
"""

import contextlib
import json
import math
import time
from collections import Counter
from typing import Any

import numpy as np

from nashmesh.checks.advice import Advice, advise
from nashmesh.checks.verdict import Ending
from nashmesh.errors import listing
from nashmesh.games.game import Game
from nashmesh.optimality.finding import Finding
from nashmesh.optimality.moments import along_trace
from nashmesh.optimality.pace import CheckAbandonedError, Pace
from nashmesh.plan.plan import Plan
from nashmesh.runs import history
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.outcome import Outcome
from nashmesh.runs.status import Verdict
from nashmesh.runs.traffic import link_rows
from nashmesh.wording import either
from nashmesh_agent.faults.link import DISTORTING
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.protocol.shares import AgentShare
from nashmesh_core.service.files import describe_os_error, write_atomically

FORMAT = 1

Summary = dict[str, Any]

_FLOOR_SAMPLES = 40
_MOVING_FLOOR_SAMPLES = 8  # each takes a reference solution
_SAME_PRICES = 0.01  # of the largest; a loose tol leaves them about this uncertain
_PRICES_ROUNDING = 1e-9  # of a gradient's unit, for prices that are all but 0
_MAY_BE_ON_A_FLOOR = ("stalled", "max_rounds", "completed")
_CHECK_INTERRUPTED = Verdict(
    "interrupted",
    "Stopped on request, after the agents had ended and before the result was checked. The run "
    "is kept, and `nashmesh replay` checks it.",
)


def write_summary(
    plan: Plan, outcome: Outcome, folder: RunFolder, pace: Pace | None = None
) -> Summary:
    lives, is_surveyed = outcome.lives or folder.lives(), folder.manifest.engine != "matrix"
    ending = Ending(plan.game, plan.config, lives, pace, is_surveyed, folder.is_demonstration)
    summary = summarise(ending, plan.agents, outcome, folder)
    if plan.is_rule_chosen:
        summary["message"] += (
            f" The rule was {summary['rule']}, as the default cannot take this game."
        )
    try:
        write_atomically(folder.summary_path, summary_json(summary) + "\n")
    except OSError as error:  # the result must still reach whoever is waiting for it
        if summary["status"] != "failed":
            problem = describe_os_error(error, either("out=", "--out"))
            summary["message"] += f" But it could not be saved. {problem}"
            summary["status"] = "failed"
    return summary


def summarise(
    ending: Ending, shares: list[AgentShare], outcome: Outcome, folder: RunFolder
) -> Summary:
    """Return the summary. If the check is interrupted, its fields keep the defaults here."""
    game, lives, x, started = ending.game, ending.lives, ending.x, time.monotonic()
    players, known = game.players, np.zeros(game.roster.variables) if x is None else x
    records = [record for agent in lives for record in agent if record is not None]
    players_records = [record for agent in lives[: len(players)] for record in agent if record]
    counters = [peer for record in records for peer in record.links]
    is_counted = _work(records, "cost_evaluations") is not None
    links = link_rows(game.names, lives)
    logged = history.count_samples(folder.trace_path)
    taken = Counter({i: sum(r.samples for r in agent if r) for i, agent in enumerate(lives)})
    unchecked = outcome.cut_short or _CHECK_INTERRUPTED
    summary: Summary = {
        "format": FORMAT,
        "status": unchecked.status,
        "message": unchecked.message,
        "advice": {},
        "equilibrium": None,
        "rounds": ending.rounds,
        "x": {
            p.name: None if x is None else x[at].tolist()
            for p, at in zip(players, game.places, strict=False)
        },
        "prices": dict.fromkeys(game.prices(known)) if x is None else _prices(game, x),
        "total": None if x is None else _total(game, x),
        "residual": None,
        "residual_error": None,
        "relative_residual": None,
        "error": None,
        "disagreement": ending.disagreement,
        "messages": sum(link["received"] for link in links),
        "bytes": sum(link["bytes"] for link in links),
        "payload_bytes": sum(link["payload_bytes"] for link in links) if is_counted else None,
        "survey_bytes": sum(peer.survey_bytes for peer in counters) if is_counted else None,
        "notices": {
            "messages": sum(peer.notices for peer in counters),
            "bytes": sum(peer.notice_bytes for peer in counters),
        },
        "gradient_evaluations": _work(players_records, "gradient_evaluations"),
        "cost_evaluations": _work(players_records, "cost_evaluations"),
        "seconds": round(outcome.seconds, 3),
        "simulated_seconds": outcome.simulated_seconds,
        "engine": folder.manifest.engine,
        "rule": shares[0].method.rule,
        "folder": str(folder.path),
        "players": {p.name: _player(lives[agent], None) for agent, p in enumerate(players)},
        "lost": [{"name": game.names[agent], "round": k} for agent, k in ending.lost.items()],
        "liars": [game.names[liar] for liar in sorted(ending.game.liars)],
        "survivors_residual": None,
        "floor": None,
        "bad_frames": sum(record.bad_frames for record in records),
        "log": {"samples": logged.total(), "missing": (taken - logged).total()},
        "links": links,
    }
    with contextlib.suppress(CheckAbandonedError):
        summary |= _checked(ending, shares, outcome.cut_short, folder)
    summary["check_seconds"] = round(time.monotonic() - started, 3)
    return dict(_without_nan(summary))


def summary_json(summary: Summary) -> str:
    return json.dumps(summary, allow_nan=False)


def _checked(
    ending: Ending, shares: list[AgentShare], cut_short: Verdict | None, folder: RunFolder
) -> Summary:
    """Return the summary's fields that need the whole game, and may take some time."""
    verdict = cut_short or ending.verdict()
    fields: Summary = {"status": verdict.status, "message": verdict.message}
    if ending.x is None:
        return fields
    if len(ending.honest) < len(ending.findings):
        liars_names = listing([repr(ending.game.names[liar]) for liar in sorted(ending.game.liars)])
        fields["message"] += f" This is for the honest players: {liars_names} lied."
    if ending.priced_x is not None and ending.priced_x is not ending.x:
        fields |= _own_prices(ending, ending.x, ending.priced_x, fields["message"])
    findings, players, error = ending.findings, ending.game.roster.players, ending.error(ending.x)
    described = {
        finding.name: _player(lives, finding)
        for finding, lives in zip(findings[:players], ending.lives, strict=False)
    }
    cause = _cause_of_floor(ending, shares)
    if verdict.status not in _MAY_BE_ON_A_FLOOR:
        cause = None
    advice = Advice()
    if cause is None or ending.game.is_moving:
        advice = advise(ending, verdict.status, shares, folder.trace_path)
    if cause is not None:  # last, since it turns the game's clock back
        fields["floor"] = floor = _floor(ending, ending.x, folder)
        fields["message"] += (
            f" {cause}, and the floor that it reached is a residual of about "
            f"{floor['residual']:.1e}."
        )
    return fields | {
        "message": f"{fields['message']} {advice.text}".rstrip(),
        "advice": advice.changes,
        "equilibrium": ending.kind if verdict.status == "converged" else None,
        "residual": ending.residual,
        "residual_error": max(finding.residual_error for finding in ending.honest),
        "relative_residual": max(finding.relative for finding in ending.honest),
        "error": error,
        "players": described,
        "survivors_residual": ending.survivors_residual if ending.lost else None,
    }


def _prices(game: Game, x: Array) -> dict[str, Any]:
    return {name: price.tolist() for name, price in game.prices(x).items()}


def _own_prices(ending: Ending, x: Array, priced_x: Array, message: str) -> Summary:
    """Return the verdict's prices if the rule reports none, or a remark if its own are off."""
    stated, found = (profile[ending.game.actions.stop :] for profile in (x, priced_x))
    if not stated.any():
        return {"prices": _prices(ending.game, priced_x)}
    if ending.unsettled or max_norm(stated - found) <= _SAME_PRICES * max_norm(found):
        return {}
    players = (finding.local for finding in ending.findings[: ending.game.roster.players])
    shifts = (np.abs((stated - found) @ p.landscape.problem.usage) / p.unit for p in players)
    if max(map(max_norm, shifts)) <= max(ending.config.tol, _PRICES_ROUNDING):
        return {}
    written = np.array2string(found, precision=6, threshold=6, separator=", ")
    return {"message": f"{message} The rule's prices do not fit these actions, and {written} do."}


def _player(lives: list[ExitRecord | None], finding: Finding | None) -> dict[str, Any]:
    best = finding and finding.best
    steps = [record.step for record in lives if record is not None]
    return {
        "cost": finding and finding.cost,
        "gain": best and best.gain,
        "best_response": best and best.action.tolist(),
        "scope": finding and finding.scope,
        "step": steps[-1] if steps else None,
        "restarts": max(0, len(lives) - 1),
    }


def _total(game: Game, x: Array) -> dict[str, Any] | None:
    """Describe each entry of the total, with the spread of the players' contributions."""
    if game.total is None or not (entries := game.total.entries):
        return None
    parts = game.contributions(x)[:, :entries]
    least, median, most = np.quantile(parts, [0, 0.5, 1], axis=0).tolist()
    return {
        "names": game.total.names,
        "value": parts.sum(axis=0).tolist(),
        "upper": game.capacities().tolist(),
        "capacities": game.capacity_names,
        "least": least,
        "median": median,
        "most": most,
    }


def _cause_of_floor(ending: Ending, shares: list[AgentShare]) -> str | None:
    faults = (fault for share in shares for fault in share.faults.links)
    if any(fault.kind in DISTORTING and fault.covers(ending.rounds - 1) for fault in faults):
        return "Messages are distorted"
    if ending.game.is_random:
        return "The costs are random"
    return "The equilibrium moves" if ending.game.is_moving else None


def _floor(ending: Ending, x: Array, folder: RunFolder) -> dict[str, Any]:
    """Return the median residual and error over samples from the last quarter of the run."""
    game = ending.game
    samples = history.thinned_trace(folder.trace_path, game, ending.rounds)
    samples = samples[samples["round"].max(axis=1) >= ending.rounds * 3 // 4]
    samples = history.evenly(samples, _MOVING_FLOOR_SAMPLES if game.is_moving else _FLOOR_SAMPLES)
    rounds, profiles = samples["round"].max(axis=1).tolist(), game.true_profile(samples["z"])
    if not rounds:
        rounds, profiles = [ending.rounds], x[None]
    residuals, errors, _ = along_trace(game, rounds, profiles, ending.pace)
    return {"residual": float(np.median(residuals)), "error": float(np.median(errors))}


def _work(records: list[ExitRecord], kind: str) -> int | None:
    counts = [getattr(record, kind) for record in records]
    return None if None in counts else sum(counts)


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
