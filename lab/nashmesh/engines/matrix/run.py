"""The matrix engine, for one run: it leaves a trace and a summary, but has no agents' folders."""

from dataclasses import replace

import numpy as np

from nashmesh.engines.matrix.batch import Batch
from nashmesh.engines.matrix.solve import solve
from nashmesh.engines.matrix.traffic import Traffic
from nashmesh.engines.trace import open_trace
from nashmesh.engines.watch import Watch
from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import Lives, RunFolder
from nashmesh.runs.outcome import Outcome
from nashmesh.runs.status import INTERRUPTED, Verdict
from nashmesh_core.arrays import Array, pack
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.messages import Sample


def run(plan: Plan, folder: RunFolder, watch: Watch) -> Outcome:
    recorder = _Recorder(plan, folder, watch)
    try:
        (records,) = solve([plan], recorder.look)
    except UserCodeError as error:
        return Outcome(watch.seconds, cut_short=Verdict("failed", f"The network failed: {error}."))
    counted = zip(records, recorder.traffic.link_counters(), strict=True)
    lives: Lives = [[replace(record, links=links)] for record, links in counted]
    cut_short = INTERRUPTED if records[0].reason == "interrupted" else None
    return Outcome(watch.seconds, cut_short=cut_short, lives=lives)


class _Recorder:
    def __init__(self, plan: Plan, folder: RunFolder, watch: Watch) -> None:
        self._lengths, self._watch = plan.game.estimates, watch
        self._trace = open_trace(folder)
        self.traffic = Traffic(plan)

    def look(self, batch: Batch, members: list[int], _: Array, is_sampled: bool) -> bool:
        if is_sampled:
            residuals, disagreements, self.traffic = batch.observe()
            z, seconds, payloads = batch.z[0], self._watch.seconds, self.traffic.payload_bytes
            changes = np.abs(z - batch.previous_z[0]).max(axis=1).tolist()
            for agent, figures in enumerate(zip(residuals, disagreements, changes, strict=True)):
                own, counts = pack(z[agent, : self._lengths[agent]]), batch.evaluations(agent)
                self._trace.add(
                    Sample(agent, batch.round, seconds, *figures, own, payloads[agent], *counts)
                )
            self._trace.flush()
        return self._watch.should_go_on()
