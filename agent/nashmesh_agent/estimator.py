"""An agent's estimate z_i, and how it moves. A replay runs this and nothing else."""

import math

import numpy as np

from nashmesh_agent.descent import Descent
from nashmesh_agent.rules import make_rule
from nashmesh_agent.view import Heard, View
from nashmesh_core.arrays import Array, in_range, max_norm, pack, unpack
from nashmesh_core.problem import Problem
from nashmesh_core.shares import AgentShare
from nashmesh_core.usercode import UndefinedError

_MIN_LISTENING_STEPS = 100
_NO_NOTE: Array = np.zeros(0)


def first_estimate(share: AgentShare, problem: Problem) -> Array:
    start = share.method.start
    z: Array = np.zeros(sum(share.roster.sizes)) if start is None else np.array(start)
    z[problem.block] = problem.project(z[problem.block])
    return z


class Estimator:
    def __init__(self, share: AgentShare, rejoining: bool) -> None:
        self.problem = problem = Problem(share.private, share.roster, share.index)
        self.z = self.previous_z = first_estimate(share, problem)
        self.descent = Descent(share, problem, self.z)
        self._view = View(share, problem, self.descent)
        self._rule = make_rule(share.method, self._view)
        self._rule_note_size = len(getattr(self._rule, "note", _NO_NOTE))
        self.packed = pack(self.z)
        self.packed_note = self._pack_note()
        """The rule's note, then the responses that shared constraints need."""
        self.diverged = False
        self._heard: list[Heard] = []
        # After a crash, spreading the first estimate again would undo the others' progress. So
        # the agent listens, and starts over only if nobody has anything better.
        self._listening_steps = max(share.terms.horizon, _MIN_LISTENING_STEPS)
        self.has_estimate = not rejoining

    def residual(self) -> float:
        try:
            return self.problem.residual(self.z)
        except UndefinedError:
            return math.inf

    def disagreement(self) -> float:
        """The largest difference between the own estimate and those mixed in the last step."""
        if not self._heard:
            return 0.0
        return max_norm(np.array([neighbour.z for neighbour in self._heard]) - self.previous_z)

    def change(self) -> float:
        return max_norm(self.z - self.previous_z)

    def step(self, round_: int, estimates: list[tuple[bytes, bytes]], perron: float) -> None:
        """Each estimate is a packed z and note."""
        z = self.z
        if self.packed_note:
            heard = self._unpack_with_notes(estimates)
        else:
            heard = []
            for packed, _ in estimates:
                heard.append(Heard(unpack(packed), _NO_NOTE))
        self._heard = heard
        if not self.has_estimate:
            self._listening_steps -= 1
            self.has_estimate = bool(heard) or not self._listening_steps
            if not heard:
                return
            z = heard[0].z
        self._view.round, self._view.perron = round_, perron
        updated = self._rule.update(z, heard)
        packed, note = pack(updated), self.packed_note and self._pack_note()
        if in_range(packed + note):
            self.previous_z, self.z, self.packed, self.packed_note = z, updated, packed, note
        else:  # keep the last estimate that can still be sent and reported
            self.diverged = True

    def _unpack_with_notes(self, estimates: list[tuple[bytes, bytes]]) -> list[Heard]:
        notes, split = [unpack(note) for _, note in estimates], self._rule_note_size
        if len(self.descent.responses):
            self.descent.hear([note[split:] for note in notes])
        return [Heard(unpack(z), n[:split]) for (z, _), n in zip(estimates, notes, strict=True)]

    def _pack_note(self) -> bytes:
        return pack(getattr(self._rule, "note", _NO_NOTE)) + pack(self.descent.responses)
