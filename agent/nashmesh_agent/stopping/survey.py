"""One agent's part in the *survey*, by which the agents find out together that they can stop.

The survey goes in *epochs*. On entering one, an agent works out its figures: a bound on its
residual, its largest recent move, and a few projections of its estimate. It merges the figures that
it hears by taking maxima, and judges the epoch once they cover everyone. The spread of the
projections tells the next epoch how far apart the estimates are. `__init__.py` says why it works.
"""

import math
from functools import lru_cache

import numpy as np

from nashmesh_agent.estimator import Estimator
from nashmesh_agent.stopping.bitset import pack_bitset, unpack_bitset
from nashmesh_agent.stopping.drift import Drift
from nashmesh_agent.stopping.dwell import Dwell
from nashmesh_agent.stopping.forecast import Forecast
from nashmesh_agent.stopping.gauge import STILL, Gauge, Motion
from nashmesh_agent.stopping.limits import LimitGauge
from nashmesh_agent.stopping.missing import MissingMessages
from nashmesh_agent.stopping.standstill import Standstill
from nashmesh_core.arrays import EPSILON, Array, max_norm, pack, unpack
from nashmesh_core.protocol.messages import PROJECTIONS, Estimate, Reason
from nashmesh_core.protocol.shares import AgentShare

# The bound must be below this share of tol, since the agents move on for a few rounds after they
# are surveyed. A smaller share is safer, but takes more rounds.
_MARGIN = 0.5
# An agent measures in full only within this many times tol. Further out that is wasted work, and
# with much less the measuring would start late and delay the stop.
_CLOSE = 100
# Under `stop_at_floor`, only a bound below this share of the best is progress. Nearer 1, noise
# would pass for progress, and far below it a slow fall would pass for the floor.
_PROGRESS = 0.9
# The bound has reached its floor, and will fall no further, once the run has lasted this many times
# as long as it took to get to its best bound. So a slow run is given more time.
_FLOOR_WAIT = 2
# The peak of each limited sum is watched in these first steps, while it is far from balance.
# Watching for longer would cost time in every step.
_STEPS_WATCHED = 64
# Up to this many moves are measured at once, which costs no more than measuring one. A longer path
# would only hold more estimates in memory.
_LONGEST_PATH = 8
# Projections of equal estimates may differ by this share of the sum of their entries' sizes. It is
# a few roundings, and is not counted as distance.
_PROJECTION_ROUNDING = 4 * EPSILON
# Epochs take turns among this many sets of directions, so a difference that cancels in one set
# shows in another. They are few so that all can be cached.
_DIRECTION_SETS = 4


class Survey:
    def __init__(
        self, share: AgentShare, estimator: Estimator, missing: MissingMessages | None
    ) -> None:
        self._agents = agents = share.roster.agents
        self._own_bit = 1 << share.index
        self._everyone = (1 << agents) - 1
        self._estimator, self._config = estimator, share.config
        self._gauge = Gauge(estimator.problem, share.config)
        self._missing, self._limits, self._drift = missing, None, None
        if (sums := estimator.problem.sums) is not None and sums.limits:
            if estimator.traits.keeps_prices:
                self._drift = Drift(estimator.problem, sums, agents, share.config.tol)
            else:
                self._limits = LimitGauge(estimator.problem, sums, share.config.tol)
        standstill = Standstill(share.config, knows_residual=self._drift is None)
        self._standstill = None if estimator.traits.estimates_agree else standstill

        self._epoch = 0
        self._heard = self._own_bit  # a bit for each agent that is counted in this epoch
        self._bound = self._move = self._last_distance = math.inf
        self._extremes = b""
        """The largest of each projection among the agents counted, and then of its negative.

        Under push-sum two numbers follow: minus the oldest round whose message is missing, and the
        round since which every epoch has passed.
        """
        self._path: list[Array] = []
        """The own estimates of this epoch, if it is measuring their moves."""
        self._own_moves = (0.0, 0.0)
        self._forecast, self._dwell = Forecast(), Dwell(share.config.tol)
        self._steps = self._round = self._news = self._entered_at = self._best_at = 0
        self._may_vouch = False  # false until `min_rounds`, so that every planned fault happens
        self._best_bound = math.inf

    def fields(
        self, stop_round: int, stop_reason: Reason
    ) -> tuple[int, bytes, float, float, float, int, Reason, bytes, int]:
        """Return the fields of an `Estimate`, from `epoch` on."""
        heard, move = pack_bitset(self._heard, self._agents), self._move
        extremes = self._extremes if move < math.inf else b""  # useless if anyone has not measured
        return (
            self._epoch,
            heard,
            self._bound,
            move,
            self._last_distance,
            stop_round,
            stop_reason,
            extremes,
            0,
        )

    def absorb(self, estimates: list[Estimate], round_: int) -> Reason | None:
        """Take in one step's messages, and return a reason to stop if there is one."""
        self._steps, self._round = self._steps + 1, round_
        if self._limits and self._steps <= _STEPS_WATCHED:
            self._limits.watch(self._estimator.z)
        if self._standstill:
            self._news += any(estimate.z for estimate in estimates)
        self._may_vouch = round_ > self._config.min_rounds
        if self._path:  # every move counts, since with momentum it may only be passing through
            self._path.append(self._estimator.z)
            if len(self._path) > _LONGEST_PATH:
                self._measure_path()
        for estimate in estimates:
            if estimate.epoch > self._epoch:
                self._enter(estimate.epoch, estimate.last_distance)
            if estimate.epoch == self._epoch:
                self._merge(estimate)

        if self._heard == self._everyone:
            reason, passed_since = self._judge(self._bound), 0
            if reason == "converged" and self._missing:
                owed_since, passed_since = self._debts()
                reason = reason if owed_since >= passed_since else None
            self._enter(self._epoch + 1, self._distance(), passed_since)
            return reason
        patience = self._config.patience
        if patience is not None and self._steps - self._entered_at > patience:
            return "unheard"
        return None

    def _merge(self, estimate: Estimate) -> None:
        self._heard |= unpack_bitset(estimate.heard, self._agents)
        if estimate.bound > self._bound:
            self._bound = estimate.bound
        if estimate.move > self._move:
            self._move = estimate.move
        ours, theirs = self._extremes, estimate.extremes
        if self._move < math.inf and len(theirs) == len(ours) and theirs != ours:
            self._extremes = pack(np.maximum(unpack(ours), unpack(theirs)))

    def _debts(self) -> tuple[int, int]:
        """Return the round of the oldest missing message, and that since which all epochs passed.

        Under push-sum a missing message holds part of the sum, so none may be from before then.
        """
        if self._move == math.inf:
            return -1, 0
        owed, passed_since = unpack(self._extremes)[-2:].tolist()
        return int(-owed), int(passed_since) or self._round

    def _distance(self) -> float:
        """Return the largest distance between two agents' estimates, or one's in two steps."""
        if self._move == math.inf:
            return math.inf
        largest, minus_least = unpack(self._extremes)[: 2 * PROJECTIONS].reshape(2, -1)
        rounding = _PROJECTION_ROUNDING * float(np.abs(self._estimator.z).sum())
        return max(self._move, float((largest + minus_least).max()) - rounding)

    def _judge(self, bound: float) -> Reason | None:
        config = self._config
        if config.tol > 0 and bound <= _MARGIN * config.tol:
            return "converged"
        if bound < _PROGRESS * self._best_bound or self._best_bound == math.inf:
            self._best_bound, self._best_at = bound, self._steps
        elif config.stop_at_floor and self._steps > _FLOOR_WAIT * self._best_at + (
            config.patience or 0
        ):
            return "floor"
        return None

    def _enter(self, epoch: int, last_distance: float, passed_since: int = 0) -> None:
        """Begin an epoch with the own figures. A figure that is not measured is infinite."""
        estimator, config = self._estimator, self._config
        epoch_steps = self._steps - self._entered_at
        self._epoch, self._entered_at = epoch, self._steps
        self._heard = self._own_bit
        self._last_distance = last_distance
        self._bound = self._move = action_move = math.inf  # for "not measured"
        if self._path:
            self._move, action_move = self._measure_path()
            self._extremes = self._own_extremes(passed_since)
            self._path, self._own_moves = [], (0.0, 0.0)

        is_random = estimator.problem.moment.random_was_read
        # Measuring is a good part of a round's cost, and pointless while the agent's own last move
        # or its own residual rules out stopping.
        if not config.tol or (not config.stop_at_floor and self._is_plainly_moving(epoch_steps)):
            if self._dwell.is_near and estimator.change() > STILL * max_norm(estimator.z):
                self._dwell.note(False, self._steps, is_random)
            return
        distance, is_at_a_kink = max(last_distance, self._move), estimator.descent.size.is_at_a_kink
        motion = Motion(distance, action_move, estimator.steady_sizes(), is_at_a_kink)
        if self._limits:
            motion = motion._replace(limits=self._limits.read(estimator.z, distance))
        reading = self._gauge.read(estimator.z, motion, self._steps)
        is_close = config.stop_at_floor or reading.own <= _CLOSE or reading.is_within_rounding
        if is_close and self._may_vouch:
            self._path = [estimator.z]
        is_near = reading.own <= self._dwell.nearness or reading.is_within_rounding
        self._dwell.note(is_near, self._steps, is_random)
        is_drifting = self._drift and not self._drift.has_stopped(estimator.z, self._steps)
        must_wait = is_drifting or not self._dwell.has_lasted(self._steps)
        # While it must wait, the bound is at least tol, which is too large to pass.
        self._bound = max(reading.bound, must_wait) * config.tol
        standstill = self._standstill if self._may_vouch else None
        if standstill and standstill.has_lasted(estimator.z, reading, self._steps, self._news):
            self._bound = 0.0
        self._bound = max(self._bound, estimator.state_residual())
        # A rule cannot know that a function which reads the round is about to change.
        if self._may_vouch and estimator.is_done() and not estimator.problem.moment.round_was_read:
            self._bound = 0.0

    def _measure_path(self) -> tuple[float, float]:
        """Return the largest move in this epoch of any entry, and that of the own action."""
        path, (move, action_move) = np.array(self._path), self._own_moves
        moves = np.maximum.reduce(np.abs(path[1:] - path[:-1]), initial=0).tolist()
        action_moves = moves[self._estimator.problem.block]
        self._own_moves = max(move, max(moves)), max(action_move, max(action_moves))
        del self._path[:-1]
        return self._own_moves

    def _own_extremes(self, passed_since: int) -> bytes:
        agreed, debts = self._estimator.agreed(), []
        if self._missing:
            generation = int(self._estimator.hosted.numbers("generation", 0)[0])
            debts = [-self._missing.oldest(generation, self._round), passed_since]
        projections = np.add.reduce(
            _directions(len(agreed), self._epoch % _DIRECTION_SETS) * agreed, 1
        )
        return pack(np.concatenate([projections, -projections, debts]))

    def _is_plainly_moving(self, epoch_steps: int) -> bool:
        estimator, forecast, steps = self._estimator, self._forecast, self._steps
        if estimator.traits.floods_answers:  # whose z stands still between iterations
            return estimator.state_residual() == math.inf and not estimator.is_done()
        if steps < forecast.moving_until:
            return True
        z, change = estimator.z, estimator.change()
        excess = (
            self._gauge.allowance(z, change, steps, estimator.steady_sizes()) / self._config.tol
        )
        forecast.note(excess, steps, epoch_steps)
        return steps < forecast.moving_until or (excess > _CLOSE and change > STILL * max_norm(z))


@lru_cache(16)
def _directions(variables: int, number: int) -> Array:
    """Return the set of directions with this number, which is the same for every agent.

    No entry is below 1 in size, so a difference in one entry is never made to look smaller.
    """
    words = np.random.PCG64(number).random_raw((PROJECTIONS, variables))  # a stable stream
    directions: Array = np.where(words & 1, 1.0, -1.0) * (1 + (words >> 11) / 2**54)
    return directions
