"""The matrix engine, for one run: it leaves a trace and a summary, but has no agents' folders."""

from dataclasses import replace

import numpy as np

from nashmesh.engines.matrix.batch import Batch
from nashmesh.engines.matrix.solve import exit_records, solve
from nashmesh.engines.matrix.traffic import Traffic
from nashmesh.engines.trace import open_trace
from nashmesh.engines.watch import Interruption, Watch
from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import Lives, RunFolder
from nashmesh.runs.outcome import Outcome
from nashmesh.runs.status import INTERRUPTED, Verdict
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_core.arrays import Array, pack
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.messages import Sample


def run(plan: Plan, folder: RunFolder, watch: Watch) -> Outcome:
    recorder, cut_short = _Recorder(plan, folder, watch), None
    try:
        # One round can take many calls of a slow function, so Ctrl-C takes effect at once. That
        # is safe because only `look` writes files, and it holds the interruption back meanwhile.
        with watch.raising_at_once():
            (records,) = solve([plan], recorder.look)
    except Interruption:
        records, cut_short = recorder.records_at_last_look(), INTERRUPTED
    except UserCodeError as error:
        return Outcome(watch.seconds, cut_short=Verdict("failed", f"The network failed: {error}."))
    counted = zip(records, recorder.traffic.link_counters(), strict=False)
    lives: Lives = [[replace(record, links=links)] for record, links in counted]
    return Outcome(watch.seconds, cut_short=cut_short, lives=lives)


class _Recorder:
    def __init__(self, plan: Plan, folder: RunFolder, watch: Watch) -> None:
        self._plan, self._watch = plan, watch
        self._trace = open_trace(folder)
        self.traffic = Traffic(plan)
        self._last_look: tuple[Batch, int, Array] | None = None

    def look(self, batch: Batch, members: list[int], _: Array, is_sampled: bool) -> None:
        samples = self._samples(batch) if is_sampled else []
        with self._watch.raising_at_once(False):
            self._last_look = batch, batch.round, batch.z[0]
            for sample in samples:
                self._trace.add(sample)
            self._trace.flush()
            self._watch.should_go_on()

    def records_at_last_look(self) -> list[ExitRecord]:
        if self._last_look is None:
            return []
        batch, round_, z = self._last_look
        records = exit_records(batch, 0, self._plan, z, "interrupted")
        return [replace(record, round=round_) for record in records]

    def _samples(self, batch: Batch) -> list[Sample]:
        residuals, disagreements, self.traffic = batch.observe()
        z, seconds, payloads = batch.z[0], self._watch.seconds, self.traffic.payload_bytes
        changes = np.abs(z - batch.previous_z[0]).max(axis=1).tolist()
        samples = []
        for agent, figures in enumerate(zip(residuals, disagreements, changes, strict=True)):
            packed = pack(z[agent, : self._plan.game.estimates[agent]])
            counts, recorded = (payloads[agent], *batch.evaluations(agent)), batch.recorded(agent)
            samples.append(Sample(agent, batch.round, seconds, *figures, packed, *counts, recorded))
        return samples
