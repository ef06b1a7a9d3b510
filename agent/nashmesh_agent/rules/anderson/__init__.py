"""For hard games: flood each player's answer, and let all take the same Anderson step.

All agents hold the same point w = (x, λ): the actions, and the prices of the shared constraints.
One *iteration* goes like this:

1. Each player answers w with the move that a quadratic model of its own problem suggests
   (`local_solver.py`, `model.py`). Its cost, set and constraints stay with it.
2. The answers are flooded: each agent passes on all that it has heard (`flood.py`).
3. Whoever has them all knows T(w), the point that they make (`answers.py`).
4. The next point is Anderson's extrapolation from the last points and their residuals T(w) − w
   (`extrapolation.py`), within safeguards that every agent decides alike (`controller.py`).

An iteration needs everyone, so loss, delay and asynchrony change how long it takes, and not the
points. An agent that returns from a crash has lost the history, so all start afresh from where they
stand. There is no proof of convergence.
"""

import numpy as np

from nashmesh_agent.rules.anderson.answers import Layout
from nashmesh_agent.rules.anderson.controller import Controller
from nashmesh_agent.rules.anderson.flood import Flood, Message
from nashmesh_agent.rules.anderson.local_solver import LocalSolver
from nashmesh_agent.rules.view import Heard, View
from nashmesh_core.arrays import Array

_ITERATIONS_IN_A_ROUND = 2  # an agent that is behind may catch up, and find the next one complete


class Anderson:
    keeps_prices = takes_constraints = can_track_total = floods_answers = True
    solves_merely_monotone = estimates_agree = True

    def __init__(self, view: View) -> None:
        self._view, self._layout = view, Layout(view)
        self.prices: Array = np.zeros(len(view.bounds))
        self._flood: Flood | None = None
        self._iterations = 0

    @property
    def state_residual(self) -> float:
        return self._controller.gap if self._flood else np.inf

    @property
    def is_done(self) -> bool:
        return self._flood is not None and self._controller.is_resting

    def send_all(self, z: Array) -> dict[int, Message]:
        return self._begun(z).messages(self._view.recipients)

    @np.errstate(all="ignore")
    def update(self, z: Array, heard: list[Heard]) -> Array:
        flood = self._begun(z)
        if (generation := flood.generation_after(heard)) > flood.generation:
            flood = self._open(generation, z)
        for _ in range(_ITERATIONS_IN_A_ROUND):
            if (answers := flood.complete(heard)) is None:
                break
            self._controller.advance(
                self._layout.outcome(self._controller.task, answers, self._action)
            )
            flood.begin_next(self._answer())
            self._iterations += 1
        self._view.record(iteration=self._iterations)
        self.prices = self._controller.shown[len(z) :]
        return self._controller.shown[: len(z)].copy()

    def _begun(self, z: Array) -> Flood:
        # Rounds go on across a restart, so this is as a rule above any earlier generation.
        return self._flood or self._open(self._view.round * self._view.has_restarted, z)

    def _open(self, generation: int, z: Array) -> Flood:
        """Start a new *generation*: a run of iterations with a fresh history, from z."""
        self._controller = Controller(np.concatenate([z, self.prices]), self._layout)
        self._solver = LocalSolver(self._view)
        self._flood = Flood(generation, self._view.index, self._layout, self._answer())
        return self._flood

    def _answer(self) -> Array:
        task = self._controller.task
        with np.errstate(all="ignore"):  # an extrapolated point may be very far out
            answer = self._solver.answer(task)
        self._action = answer.action
        return self._layout.pack(task, answer)
