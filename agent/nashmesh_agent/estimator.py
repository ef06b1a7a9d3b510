"""An agent's estimate z_i, and how it moves. A replay runs this and nothing else."""

import numpy as np

from nashmesh_agent.rules.consensus import Consensus
from nashmesh_core.arrays import Array, in_range, max_norm, pack, unpack
from nashmesh_core.problem import Problem, blocks
from nashmesh_core.shares import AgentShare

_MIN_LISTENING_STEPS = 100


def auto_step(problem: Problem) -> float:
    """1/(the largest absolute row sum of the player's own rows of the Jacobian).

    If each player's own curvature outweighs its coupling, this makes every update a contraction
    in the max norm, whatever the graph and the delays.
    """
    return 1 / problem.lipschitz if problem.lipschitz > 0 else 1.0


class Estimator:
    def __init__(self, share: AgentShare, rejoining: bool) -> None:
        problem = Problem(share.cost, share.bounds, blocks(share.sizes)[share.index])
        self.problem = problem
        self.step_size = auto_step(problem) if share.step is None else share.step
        self._rule = Consensus(problem, self.step_size, share.edge_weight)

        z: Array = np.zeros(sum(share.sizes)) if share.start is None else np.array(share.start)
        z[problem.block] = problem.project(z[problem.block])
        self.z = self.previous_z = z
        self.packed = pack(z)
        self._received: list[Array] = []
        self.diverged = False
        # After a crash, spreading the first estimate again would undo the others' progress. So
        # the agent listens, and starts over only if nobody has anything better.
        self._listening_steps = max(share.terms.horizon, _MIN_LISTENING_STEPS)
        self.has_estimate = not rejoining

    def disagreement(self) -> float:
        """The largest difference between the own estimate and those mixed in the last step."""
        return max_norm(np.array(self._received) - self.previous_z) if self._received else 0.0

    def step(self, estimates: list[bytes]) -> None:
        z = self.z
        self._received = received = [unpack(estimate) for estimate in estimates]
        if not self.has_estimate:
            self._listening_steps -= 1
            self.has_estimate = bool(received) or not self._listening_steps
            if not received:
                return
            z = received[0]
        updated = self._rule.update(z, received)
        packed = pack(updated)
        if in_range(packed):
            self.previous_z, self.z, self.packed = z, updated, packed
        else:  # keep the last estimate that can still be sent and reported
            self.diverged = True
