"""Reads what an agent has done lately from the end of its newest journal.

A journal covers one life (one start of the agent's process), in chunks. A chunk's `receipts` is the
flat list [sender, round, sender, round, ...], and each of its `steps` begins with the round.
"""

from collections.abc import Iterator
from itertools import islice

from nashmesh_agent.process.folder import AgentFolder
from nashmesh_agent.records.journal import Chunk, chunks_backwards
from nashmesh_core.service.files import read_part

_TAIL_BYTES = 2**16
_MOST_CHUNKS = 400  # an agent that is cut off goes on writing steps with no receipts


def last_receipts(agent_folder: AgentFolder, count: int) -> list[tuple[int, int]]:
    """Return the sender and the round of the last messages received, the newest first."""
    receipts = (
        receipt
        for chunk in _last_chunks(agent_folder)
        for receipt in zip(chunk.receipts[-2::-2], chunk.receipts[::-2], strict=True)
    )
    return list(islice(receipts, count))


def last_round(agent_folder: AgentFolder) -> int:
    """Return the round of the agent's last step, or 0 if it has made none in this life."""
    return next((chunk.steps[-1][0] for chunk in _last_chunks(agent_folder) if chunk.steps), 0)


def _last_chunks(agent_folder: AgentFolder) -> Iterator[Chunk]:
    if lives := agent_folder.lives():
        path = agent_folder.journal_path(lives - 1)
        tail = read_part(path, max(0, path.stat().st_size - _TAIL_BYTES), _TAIL_BYTES)
        yield from islice(chunks_backwards(tail), _MOST_CHUNKS)
