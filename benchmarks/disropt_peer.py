"""One MPI rank of DISROPT's plain consensus, with its log on. It takes no gradient step.

    mpiexec -n AGENTS python disropt_peer.py IN_DEGREE VARIABLES ROUNDS

Rank 0 prints the seconds that the slowest rank took.
"""

import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import Consensus
from mpi4py import MPI


def main() -> None:
    in_degree, variables, rounds = map(int, sys.argv[1:])
    world = MPI.COMM_WORLD
    rank, agents, hops = world.Get_rank(), world.Get_size(), range(1, in_degree + 1)
    senders = [(rank - hop) % agents for hop in hops]
    agent = Agent(
        in_neighbors=senders,
        out_neighbors=[(rank + hop) % agents for hop in hops],
        in_weights=dict.fromkeys(senders, 1 / (in_degree + 1)),
    )
    consensus = Consensus(agent, np.full((variables, 1), float(rank)), enable_log=True)
    consensus.run(iterations=4)  # MPI connects on first use
    world.Barrier()
    started = time.perf_counter()
    consensus.run(iterations=rounds)
    seconds = world.reduce(time.perf_counter() - started, MPI.MAX)
    if rank == 0:
        print(seconds)


if __name__ == "__main__":
    main()
