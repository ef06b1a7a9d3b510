"""Reads and writes an agent's own folder. A life is one start of its process, counted from 0.

given.json       its share: the part of the scenario that it was given
journal-N.bin    the messages that each step of life N used
report-N.json    the exit record of life N, which says how it ended
"""

import time
from functools import partial
from pathlib import Path
from typing import Any

from nashmesh_agent.node import Life, life_after
from nashmesh_agent.process.validation import validate_share
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_agent.records.journal import JournalReader, JournalWriter
from nashmesh_core.protocol.records import RecordError, to_json
from nashmesh_core.protocol.sharefile import parse_share_file
from nashmesh_core.protocol.shares import AgentShare
from nashmesh_core.service.files import append_whole, read_part, read_record, write_atomically


class AgentFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.share_path = path / "given.json"

    def journal_path(self, life: int) -> Path:
        return self.path / f"journal-{life}.bin"

    def lives(self) -> int:
        """Return how many lives have begun."""
        lives = 0
        while self.journal_path(lives).exists():
            lives += 1
        return lives

    def require_lives(self) -> int:
        """Return the number of lives of a finished run, or raise if a journal is missing."""
        lives = self.lives()
        if lives == 0 or self._exit_path(lives).exists() or self.journal_path(lives + 1).exists():
            raise RecordError(f"{self.journal_path(lives)} is missing")
        return lives

    def begin(self, given: str, life: Life, write_ahead: bool) -> JournalWriter:
        self.path.mkdir(parents=True, exist_ok=True)
        write_atomically(self.share_path, given)
        append = partial(append_whole, self.journal_path(life.number))
        return JournalWriter(append, life.first_round, write_ahead)

    def read_journal(self, life: int) -> JournalReader:
        path = self.journal_path(life)
        return JournalReader(partial(read_part, path), str(path))

    def read_share(self) -> AgentShare:
        """Return the share, checked to be fit to run. `read_given` does not check it."""
        share, _ = self.read_given()
        try:
            validate_share(share)
        except RecordError as error:
            raise RecordError(f"{self.share_path}: {error}") from None
        return share

    def read_given(self) -> tuple[AgentShare, dict[str, Any]]:
        try:
            return parse_share_file(self.share_path.read_bytes(), "agent", AgentShare)
        except FileNotFoundError:
            raise RecordError(f"{self.share_path} is missing; that agent never started") from None
        except RecordError as error:
            raise RecordError(f"{self.share_path}: {error}") from None

    def write_exit(self, life: int, record: ExitRecord) -> None:
        write_atomically(self._exit_path(life), to_json(record))

    def read_exit(self, life: int) -> ExitRecord | None:
        """Return a life's exit record, or None if it is still running or was killed unplanned."""
        path = self._exit_path(life)
        return read_record(ExitRecord, path) if path.exists() else None

    def latest_exit(self) -> ExitRecord | None:
        return self.read_exit(self.lives() - 1)

    def next_life(self, share: AgentShare) -> Life | None:
        """Return the life that a starting process takes up, or None if the agent's run is over.

        A restarted agent learns from its folder which round it is, and nothing else.
        """
        lives = self.lives()
        if lives == 0:
            return Life()
        record = self.read_exit(lives - 1)
        if record is not None and record.reason != "interrupted":
            life = life_after(share, lives - 1, record)
            # The time that the restart has taken is part of the planned downtime.
            down_s = max(0.0, time.time() - self._exit_path(lives - 1).stat().st_mtime)
            return life and life._replace(downtime_s=max(0.0, life.downtime_s - down_s))
        if share.config.mode == "sync":
            return None  # the estimates that it had been sent are gone, and cannot be made up
        journal = self.read_journal(lives - 1)
        rounds = (
            k
            for chunk in journal
            for k in (*(step[0] for step in chunk.steps), *(told[1] - 1 for told in chunk.told))
        )
        # The step of round k makes version k + 1 of the estimate. The new life starts above any
        # version that the last one can have sent.
        return Life(lives, max(rounds, default=journal.first_round) + 2)

    def _exit_path(self, life: int) -> Path:
        return self.path / f"report-{life}.json"
