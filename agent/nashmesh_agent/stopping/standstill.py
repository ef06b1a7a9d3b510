"""A way to stop for a rule whose agents never agree on z, or cannot tell their own residual."""

from nashmesh_agent.stopping.gauge import Reading
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.protocol.shares import RunConfig

_SHORTEST_BLIND_WAIT = 1000
_SHORTEST_UNPRICED_WAIT = 200  # while actions wait at a bound, an unreported price may be climbing
_FINEST = 2.0**-44


class Standstill:
    """An estimate that has stood still for as long as it took to get there is taken to be final.

    That proves nothing, so the launcher's check has the last word.
    """

    def __init__(self, config: RunConfig, knows_residual: bool) -> None:
        """It does not know its residual if the prices in it are only what its rule reports."""
        self._knows_residual = knows_residual
        self._share = max(config.tol / 1000, _FINEST)
        self._shortest = 16 + 2 * config.flooding_rounds
        self._place: Array | None = None
        self._since = self._news_then = 0

    def has_lasted(self, z: Array, reading: Reading, steps: int, news: int) -> bool:
        """`news` counts the steps in which the rule heard something."""
        if self._place is None or max_norm(z - self._place) > self._share * max_norm(z):
            self._place, self._since, self._news_then = z, steps, news
        # With a large residual of its own, or little news, the rule may only be waiting.
        shortest, has_news = _SHORTEST_BLIND_WAIT, news - self._news_then > self._shortest
        if has_news and reading.own <= 1:
            shortest = 0
        elif has_news and not self._knows_residual:
            shortest = _SHORTEST_UNPRICED_WAIT
        return not reading.will_change and steps - self._since > max(self._since, shortest)
