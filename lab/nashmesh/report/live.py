"""Follows a run by reading its folder, and gives the live page its state as JSON.

A state has a `status` and a `message`. Once a run is found it also has `run`, with the new `frames`
(each is what the page draws of one round), the numbers of all frames still `kept`, the faults'
`marks`, and one agent's last `messages`. The first answer adds what is the same in every frame.
"""

import math
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nashmesh.errors import InputError
from nashmesh.games.game import Game
from nashmesh.plan.plan import Plan
from nashmesh.report.frames import Frame, Moment, Scene
from nashmesh.report.series import truths
from nashmesh.report.solution import LiveSolution
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.journal_tail import last_receipts
from nashmesh.runs.status import EXIT_CODES
from nashmesh.runs.tail import TraceTail
from nashmesh_agent.faults.link import DISTORTING
from nashmesh_core.arrays import max_norm
from nashmesh_core.protocol.records import RecordError

State = dict[str, Any]

_MOST_AGENTS = 64
# Limits on the frames kept for the curves and the slider. A cell is one belief of one agent.
_MOST_FRAMES, _MOST_CELLS = 500, 400_000
_FRAMES_PER_S = 12
_MOST_NEW_FRAMES = 60
_DRAWING_S = 0.05  # the time for making frames in one reading; then it skips to the newest sample
_CATCHING_UP_S = 1.5  # the same, for a run that had ended or gone far before the page was opened
_MESSAGES = 4


class Follower:
    def __init__(self, path: Path, plan: Plan | None = None) -> None:
        """Follow the run folder at `path`, or else the newest run folder inside it.

        A caller that has the run's plan can give it, to save loading it again.
        """
        self._path, self._plan = path, plan
        self._run: _FollowedRun | None = None
        self._lock = threading.Lock()

    def state(self, after: int | None = None, inside: int = 0) -> State:
        """Return the run's state, with only the frames whose number is above `after`.

        `inside` is the agent whose last messages are wanted, by its place among those shown.
        """
        with self._lock:
            try:
                if (run := self._run or self._find()) is None:
                    return {"status": "waiting", "message": "No run has started here yet."}
                return run.state(after, inside)
            except (InputError, RecordError, OSError) as error:
                return {"status": "cannot be read", "message": str(error)}

    def _find(self) -> "_FollowedRun | None":
        started = [*self._path.glob("run.json")] or [*self._path.glob("*/run.json")]
        newest = max(started, key=lambda path: path.stat().st_mtime, default=None)
        if newest is not None and newest.with_name("scenario.toml").exists():
            folder = RunFolder.open(newest.parent)
            self._run = _FollowedRun(
                folder, _with_own_clock(self._plan) if self._plan else folder.plan()
            )
        return self._run


def _with_own_clock(plan: Plan) -> Plan:
    """Return the plan with a copy of its game, whose round the page can set for itself.

    The run's final check sets the round of the original, from another thread.
    """
    game = Game(plan.game.roster, plan.game.privates, plan.game.traits)
    game.liars = plan.game.liars
    return replace(plan, game=game)


class _FollowedRun:
    def __init__(self, folder: RunFolder, plan: Plan) -> None:
        self._folder, self._plan, self._game = folder, plan, plan.game
        self._scene, self._solution = Scene(plan, _MOST_AGENTS), LiveSolution(plan.game)
        self._tail = TraceTail(folder.trace_path, len(plan.agents), max(plan.game.estimates))
        self._frames: list[Frame] = []
        self._moment: Moment | None = None
        self._summary: dict[str, Any] = {}
        self._by_hand = b""
        self._read_at = -math.inf

    def state(self, after: int | None, inside: int) -> State:
        if not self._summary:
            self._read()
        run = {
            "frames": [frame for frame in self._frames if after is None or frame["number"] > after],
            "kept": [frame["number"] for frame in self._frames],
            "marks": self._scene.marks,
            "messages": self._messages(self._scene.agents[inside % len(self._scene.agents)]),
        }
        if after is None:
            run |= self._scene.description() | {"neighbours": self._scene.neighbours()}
        return self._status() | {"run": run}

    def _status(self) -> State:
        if summary := self._summary:
            ended = {"exit": EXIT_CODES[summary["status"]], "isOver": True}
            return {"status": summary["status"], "message": summary["message"]} | ended
        agents = f"{len(self._plan.agents):,} agents"
        if not self._frames:
            return {"status": "starting", "message": f"Waiting for {agents} to report."}
        scenario, engine = self._plan.scenario, self._folder.manifest.engine
        facts = f"{agents}, {scenario.algorithm.name}, {engine}."
        return {"status": "running", "message": f"{facts} {scenario.description}".strip()}

    @np.errstate(all="ignore")
    def _read(self) -> None:
        # The summary is read before the trace, so that if there is one, no rows are still to come.
        summary, now = self._folder.stored_summary(), time.monotonic()
        most = max(1, round(min(_FRAMES_PER_S * (now - self._read_at), _MOST_NEW_FRAMES)))
        has_new_faults = self._read_faults()
        samples = list(self._tail.samples(most, is_last=bool(summary)))
        deadline = time.monotonic() + (
            _CATCHING_UP_S if summary or most == _MOST_NEW_FRAMES else _DRAWING_S
        )
        for sample in samples:
            if sample is samples[-1] or time.monotonic() < deadline:
                self._add_frame(self._measure(sample))
        if has_new_faults and not samples and self._moment:  # all the agents may be paused
            self._add_frame(self._moment)
        self._summary, self._read_at = summary, time.monotonic()

    def _read_faults(self) -> bool:
        """Read the faults caused by hand in a demonstration, and return whether they changed."""
        before = self._by_hand
        if self._folder.is_demonstration:
            self._by_hand = self._folder.by_hand_path.read_bytes()
        if is_new := self._by_hand != before:
            self._scene.add_faults(self._folder.faults_by_hand())
        return is_new

    def _measure(self, sample: NDArray[np.void]) -> Moment:
        game, z, round_ = self._game, sample["z"], int(sample["round"].max())
        x = game.true_profile(z)
        game.set_round(round_)
        residual = game.residual(x)
        solution = self._solution.near(x, residual, round_)
        measures = {
            "error": math.nan if solution is None else max_norm((x - solution)[game.actions]),
            "residual": residual,
            "disagreement": max_norm(z - truths(game, x)),
        }
        return Moment(z, sample["round"], measures, solution)

    def _add_frame(self, moment: Moment) -> None:
        frames, self._moment = self._frames, moment
        frames.append(
            self._scene.frame(moment) | {"number": frames[-1]["number"] + 1 if frames else 0}
        )
        if len(frames) > min(_MOST_FRAMES, _MOST_CELLS // self._scene.cells):
            # A demonstration drops its oldest frame. Other runs drop one where frames are densest.
            rounds = np.array([frame["round"] for frame in frames])
            del frames[0 if self._by_hand else 1 + int((rounds[2:] - rounds[:-2]).argmin())]

    def _messages(self, agent: int) -> list[dict[str, Any]]:
        receipts = last_receipts(self._folder.agent_folders[agent], _MESSAGES)
        return [
            {"from": self._game.names[sender], "round": round_, "z": self._carried(sender, round_)}
            for sender, round_ in receipts
            if 0 <= sender < len(self._game.names)
        ]

    def _carried(self, sender: int, round_: int) -> list[float] | None:
        """Return what a message held, if it was the very estimate that its sender logged."""
        row, faults = self._tail.row(sender, round_), self._plan.agents[sender].faults.links
        if row is None or self._scene.is_of_total or np.isnan(row["disagreement"][0]):
            return None  # a rule that chooses what to send logs no disagreement
        if any(fault.kind in DISTORTING and fault.covers(round_) for fault in faults):
            return None
        return self._scene.first_entries(row["z"][0])
