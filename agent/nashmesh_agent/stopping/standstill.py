"""A way to stop for a rule whose agents' estimates z never agree, or whose residual is unknown."""

from nashmesh_agent.stopping.gauge import Reading
from nashmesh_core.arrays import Array, max_norm
from nashmesh_core.protocol.shares import RunConfig

# With a large residual or few messages the rule may only be waiting, so z must stand still for this
# many steps. A shorter wait would stop such a rule early, and a longer one only costs rounds.
_SHORTEST_BLIND_WAIT = 1000
# With messages but no known residual, z must stand still for this many steps. While actions wait at
# a bound, a price that the rule does not report may be climbing.
_SHORTEST_UNPRICED_WAIT = 200
# An estimate stands still while it stays within tol divided by this, as a share of its size. That
# is far below tol, since a small move may only come from a small step size.
_MOVES_IN_TOL = 1000
# That share is never below this, which is 256 roundings, or jitter would count as a move.
_FINEST = 2.0**-44
# The rule has had news if it heard something in this many steps, plus the time for news to spread
# there and back. The constant keeps a small network from judging by a few messages.
_LEAST_NEWS = 16


class Standstill:
    """An estimate that has stood still for as long as it took to get there is taken to be final.

    That proves nothing, so the launcher's check has the last word.
    """

    def __init__(self, config: RunConfig, knows_residual: bool) -> None:
        """`knows_residual` is false if the prices in z are only what the rule reports."""
        self._knows_residual = knows_residual
        self._share = max(config.tol / _MOVES_IN_TOL, _FINEST)
        self._shortest = _LEAST_NEWS + 2 * config.flooding_rounds
        self._place: Array | None = None
        self._since = self._news_then = 0

    def has_lasted(self, z: Array, reading: Reading, steps: int, news: int) -> bool:
        """Return whether z has stood still for long enough.

        `news` counts the steps in which the rule heard something. `reading.own` is at most 1 if the
        agent's residual meets tol.
        """
        if self._place is None or max_norm(z - self._place) > self._share * max_norm(z):
            self._place, self._since, self._news_then = z, steps, news
        # With a large residual of its own, or little news, the rule may only be waiting.
        shortest, has_news = _SHORTEST_BLIND_WAIT, news - self._news_then > self._shortest
        if has_news and reading.own <= 1:
            shortest = 0
        elif has_news and not self._knows_residual:
            shortest = _SHORTEST_UNPRICED_WAIT
        return not reading.will_change and steps - self._since > max(self._since, shortest)
