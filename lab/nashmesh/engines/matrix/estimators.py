"""Runs a plan that has no array form, by calling the agents' own code in a plain loop.

An `Estimator` is the part of an agent that holds its estimate and applies its rule.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nashmesh.engines.matrix.batch import Batch
from nashmesh.engines.matrix.delivery import Delivery, Sent
from nashmesh.engines.matrix.links import Links
from nashmesh.engines.matrix.traffic import Traffic
from nashmesh.games.game import own_residual
from nashmesh.plan.plan import Plan
from nashmesh_agent.estimator import Estimator
from nashmesh_agent.parts.part import Parcel
from nashmesh_core.arrays import Array
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.recorded import encode_recorded


class AgentError(Exception):
    def __init__(self, agent: int, cause: UserCodeError) -> None:
        super().__init__(str(cause))
        self.agent = agent


@contextmanager
def blaming(agent: int) -> Iterator[None]:
    try:
        yield
    except UserCodeError as error:
        raise AgentError(agent, error) from None


class EstimatorBatch(Batch):
    def __init__(self, plan: Plan) -> None:
        self._estimators = [Estimator(share, rejoining=False) for share in plan.agents]
        self._game, self._links = plan.game, Links(plan)
        self._delivery = Delivery(plan, self._links, self._estimators[0])
        self._look()

    def rough_residuals(self) -> Array:
        return np.array([np.nan if any(each.diverged for each in self._estimators) else np.inf])

    def residuals(self) -> Array:
        if np.isnan(rough := self.rough_residuals()).any():
            return rough
        game, x = self._game, self._game.true_profile(self.z[0])
        if not game.traits.floods_answers:
            return np.array([game.residual(x)])
        # Under a rule that floods everyone's answers, each agent holds a true profile, of this
        # iteration or the last. So its residual is taken at its own estimate.
        seen = [*(each.z for each in self._estimators), *game.profiles(x)[len(self._estimators) :]]
        return np.array([max(map(own_residual, game.problems, seen))])

    def last_steps(self, instance: int) -> list[float]:
        return [min(estimator.descent.last_sizes) for estimator in self._estimators]

    def evaluations(self, agent: int) -> tuple[int, int]:
        return self._estimators[agent].evaluations()

    def is_at_a_kink(self, agent: int) -> bool:
        return self._estimators[agent].descent.size.is_at_a_kink

    def state_residual(self) -> float:
        residuals = []
        for agent, estimator in enumerate(self._estimators):
            with blaming(agent):
                residuals.append(estimator.state_residual())
        return max(residuals)

    def is_done(self) -> bool:
        return all(estimator.is_done() for estimator in self._estimators)

    def recorded(self, agent: int) -> bytes:
        return encode_recorded(self._estimators[agent].view_state.recorded)

    def observe(self) -> tuple[list[float], list[float], Traffic]:
        residuals = map(own_residual, self._game.problems, (each.z for each in self._estimators))
        return (
            [*residuals],
            [each.disagreement() for each in self._estimators],
            self._delivery.traffic(),
        )

    def advance(self, rounds: int) -> None:
        for round_ in range(self.round, self.round + rounds):
            self._take_round(round_)
        self.round += rounds
        self._game.set_round(self.round)
        self._look()

    def work(self) -> Array:
        gradients = sum(
            each.evaluations()[0] for each in self._estimators[: len(self._game.players)]
        )
        return np.array([[self._delivery.payload_bytes, gradients]], dtype=float)

    def _take_round(self, round_: int) -> None:
        weights, perron = self._links.told(round_)
        recipients, agent = self._delivery.recipients(round_), 0
        try:  # `blaming` is not used here, as it would take a tenth of each step's time
            sent: list[Sent] = []
            for agent, estimator in enumerate(self._estimators):
                payloads = estimator.publish(round_, recipients[agent])
                sent.append(
                    (Parcel(agent, round_, estimator.packed, estimator.packed_note), payloads)
                )
            inboxes, rows = self._delivery.deliver(round_, sent, weights)
            for agent, estimator in enumerate(self._estimators):
                entry = 0.0 if perron is None else float(perron[agent])
                estimator.step(round_, inboxes[agent], entry, rows[agent])
        except UserCodeError as error:
            raise AgentError(agent, error) from None

    def _look(self) -> None:
        self.z = self._game.stacked([estimator.z for estimator in self._estimators])[None]
        self.previous_z = self._game.stacked([each.previous_z for each in self._estimators])[None]
