"""Spreads each iteration's answers (one array from each player) until every agent has them all.

An *answer* is a player's proposed move from the common point. Every agent needs all of them, since
each works out the same next point from the same history.

A message holds its generation, its iteration and a checksum of all earlier answers. Then come the
answers that its sender has so far, and all those of the iteration before if the recipient may still
lack some. Nobody can be further behind than that, since an iteration needs everyone.

A *generation* is a run of iterations with one history. An agent that is back from a crash opens a
new one, and so does any agent that finds another with a different history.
"""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nashmesh_agent.rules.anderson.answers import Layout
from nashmesh_agent.rules.view import Heard
from nashmesh_core.arrays import Array, pack

Message = tuple[NDArray[Any], ...]
"""(header, lengths, numbers), and perhaps lengths and numbers again for the iteration before.
`lengths` has the length of each player's answer, or 0 if it is missing, and `numbers` has those
answers end to end."""


class Flood:
    """One agent's part in a generation. `layout` knows how long each player's answer must be."""

    def __init__(self, generation: int, index: int, layout: Layout, answer: Array) -> None:
        self.generation, self._index = generation, index
        self._layout, self._players = layout, layout.players
        self._iteration = self._checksum = self._last_checksum = 0
        self._answers = {index: answer}
        self._last_answers: Message = ()

    def messages(self, recipients: list[int]) -> dict[int, Message]:
        header = np.array([self.generation, self._iteration, self._checksum])
        short = (header, *self._packed())
        long = short + self._last_answers
        # A recipient whose answer to this iteration is here must have finished the last one.
        return {to: short if to in self._answers else long for to in recipients}

    def generation_after(self, heard: list[Heard]) -> int:
        """Return the generation that the agent should be in, given these messages."""
        newest = self.generation
        for (generation, iteration, checksum), _ in self._well_formed(heard):
            ours = {self._iteration - 1: self._last_checksum, self._iteration: self._checksum}
            is_too_far_ahead = iteration > self._iteration + 1
            contradicts = iteration in ours and ours[iteration] != checksum
            if generation == self.generation and (is_too_far_ahead or contradicts):
                generation += 1
            newest = max(newest, generation)
        return newest

    def complete(self, heard: list[Heard]) -> list[Array] | None:
        """Take in the messages. Return this iteration's answers, or None while any is missing."""
        for (generation, iteration, _), parts in self._well_formed(heard):
            if generation == self.generation and iteration == self._iteration:
                self._take(*parts[:2])
            elif generation == self.generation and iteration == self._iteration + 1 and parts[2:]:
                self._take(*parts[2:])
        if len(self._answers) < self._players:
            return None
        return [self._answers[player] for player in range(self._players)]

    def begin_next(self, answer: Array) -> None:
        self._last_answers, self._last_checksum = self._packed(), self._checksum
        self._checksum = zlib.crc32(pack(self._last_answers[1]), self._checksum)
        self._iteration += 1
        self._answers = {self._index: answer}

    def _packed(self) -> Message:
        known = sorted(self._answers)
        lengths = np.zeros(self._players, np.int32)
        lengths[known] = [len(self._answers[player]) for player in known]
        return lengths, np.concatenate([self._answers[player] for player in known])

    def _take(self, lengths: NDArray[np.int32], numbers: Array) -> None:
        end = 0
        for player, length in enumerate(lengths.tolist()):
            end += length
            is_news = length > 0 and player not in self._answers
            if is_news and self._layout.fits(player, answer := numbers[end - length : end]):
                self._answers[player] = answer

    def _well_formed(self, heard: list[Heard]) -> Iterator[tuple[list[int], Message]]:
        for message in (neighbour.message for neighbour in heard):
            if not (isinstance(message, tuple) and len(message) in (3, 5)):
                continue
            header, *parts = message
            if (
                header.shape == (3,)
                and header.dtype.kind == "i"
                and all(
                    lengths.shape == (self._players,)
                    and (lengths.dtype.name, numbers.dtype.name) == ("int32", "float64")
                    and numbers.shape == (lengths.sum(),)
                    for lengths, numbers in zip(parts[::2], parts[1::2], strict=True)
                )
            ):
                yield header.tolist(), tuple(parts)
