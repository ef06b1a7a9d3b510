"""How agents find out together that they are done.

No agent can see that the game is solved. It knows its residual, the length of one projected
gradient step, only at its own estimate, and that estimate may be wrong. So the agents run a
*survey* (`survey.py`), whose few numbers ride on their messages. It reads no number that the rule
sends, so it serves any rule. It goes in *epochs*:

1. On entering an epoch, an agent marks itself in a set of agents (`bitset.py`), and adds its
   figures, once: a bound on its true residual, its largest recent move, and the projections of its
   estimate onto a few directions that all agents share.
2. Each agent merges the sets that it hears, and keeps the extremes of each figure.
3. Whoever finds everyone in the set has figures that cover everyone. If the largest bound is at
   most tol/2, it calls the run converged. If not, it opens the next epoch.

No count of rounds is trusted, so loss and delay only make an epoch longer, and a partition keeps
it open.

The bound comes from `gauge.py`. The gap between the largest and the smallest projection in the
last epoch measures how far apart any two estimates are. An agent's true residual is at most the
residual at its own estimate, plus that distance times how strongly its gradient depends on the
estimate. Differences can cancel in every projection, so this is no proof, and the launcher checks.

The other files each deal with one case in which that alone would be wrong or slow:

- `dwell.py`: a swing can pass through the equilibrium, so an agent must have been near for a while.
- `limits.py`: a shared limit with no agent of its own must be met too, so every agent checks it.
- `drift.py`: under a rule that keeps its own prices, no agent can check a limit. Each waits until
  its prices and its own use stand still.
- `standstill.py`: under some rules the estimates never agree, so the bound never falls. An
  estimate that has stood still for long enough is then taken to be final.
- `missing.py`: under push-sum, agents can agree on a wrong sum while a lost message holds mass. So
  they note the round since which every epoch has passed, and stop only once each message from
  before that round has been made good. What is lost after it holds the sum that they agree on.
- `forecast.py`: measuring takes time, so an agent that is far from the end skips it, and gives
  infinity as its bound.

The survey only returns a reason to stop. `Agent` turns that into a last round, and tells its peers.
"""
