"""Picks the rounds whose state goes to the coordinator."""

from nashmesh_agent.estimator import Estimator
from nashmesh_core.messages import Sample
from nashmesh_core.shares import AgentShare

_NUMBERS_PER_DOUBLING = 21_000  # of all agents together, each time that the rounds double
_MAX_SAMPLES_PER_DOUBLING = 32
_DOUBLINGS = 8  # after these, the stride stays as it is


class Sampler:
    """Every agent picks the same rounds, so that the log holds whole profiles."""

    def __init__(self, share: AgentShare, estimator: Estimator) -> None:
        self.taken = 0
        self.next_round = 0
        self._index = share.index
        self._estimator = estimator
        self._every = share.terms.sample_every
        affordable = _NUMBERS_PER_DOUBLING // (len(share.roster.sizes) * sum(share.roster.sizes))
        self._per_doubling = max(2, min(_MAX_SAMPLES_PER_DOUBLING, affordable))
        self._max_stride = 2**_DOUBLINGS * _MAX_SAMPLES_PER_DOUBLING // self._per_doubling
        self._last_round = -1

    def take(self, round_: int, now: float) -> list[Sample]:
        stride = self._every or self._auto_stride(round_)
        self.next_round = round_ - round_ % stride + stride
        estimator = self._estimator
        if round_ <= self._last_round or not estimator.has_estimate:
            return []
        residual = estimator.residual()
        self._last_round = round_
        self.taken += 1
        figures = (now, residual, estimator.disagreement(), estimator.change())
        return [Sample(self._index, round_, *figures, estimator.packed)]

    def _auto_stride(self, round_: int) -> int:
        stride: int = max(1, min(round_ // self._per_doubling, self._max_stride))
        return 1 << (stride.bit_length() - 1)
