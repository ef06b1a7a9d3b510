"""Picks the rounds whose state goes to the coordinator."""

from nashmesh_agent.estimator import Estimator
from nashmesh_core.arrays import pack
from nashmesh_core.protocol.messages import Sample
from nashmesh_core.protocol.recorded import encode_recorded
from nashmesh_core.protocol.shares import AgentShare

_NUMBERS_PER_DOUBLING = 21_000  # the budget of all agents together, each time the rounds double
_MAX_SAMPLES_PER_DOUBLING = 32
_DOUBLINGS = 8  # after these, the stride stays as it is


def next_sampled_round(share: AgentShare, round_: int) -> int:
    """Return the next round to sample. All agents pick alike, so the trace has whole profiles.

    Unless the scenario sets it, the stride is a power of two near `round_ / per_doubling`, up to a
    cap. So samples thin out as the run goes on, and a larger game takes fewer.
    """
    stride = share.config.sample_every
    if stride is None:
        roster = share.roster
        numbers = roster.variables if roster.sums is None else 1 + 2 * roster.sums + roster.limits
        affordable = _NUMBERS_PER_DOUBLING // (roster.agents * numbers)
        per_doubling = max(1, min(_MAX_SAMPLES_PER_DOUBLING, affordable))
        longest = (_MAX_SAMPLES_PER_DOUBLING << _DOUBLINGS) // per_doubling
        stride = 1 << (max(1, min(round_ // per_doubling, longest)).bit_length() - 1)
    return round_ - round_ % stride + stride


class Sampler:
    def __init__(self, share: AgentShare, estimator: Estimator) -> None:
        self.taken = 0
        self.next_round = 0
        self._share = share
        self._estimator = estimator
        self._last_round = -1

    def take(self, round_: int, now: float, payload_bytes: int) -> list[Sample]:
        """Return this round's sample, or nothing if that was taken before or has no estimate."""
        self.next_round = next_sampled_round(self._share, round_)
        estimator = self._estimator
        if round_ <= self._last_round or not estimator.has_estimate:
            return []
        estimator.problem.moment.round = round_
        figures = (now, estimator.residual(), estimator.disagreement(), estimator.change())
        counts = (payload_bytes, *estimator.evaluations())
        self._last_round = round_
        self.taken += 1
        recorded = encode_recorded(estimator.view_state.recorded)
        return [Sample(self._share.index, round_, *figures, pack(estimator.z), *counts, recorded)]
