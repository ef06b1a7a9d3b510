"""The virtual engine: a simulation that leaves the same run folder as real processes do."""

from nashmesh.engines.trace import open_trace
from nashmesh.engines.virtual.simulation import Observer, Simulation
from nashmesh.engines.watch import Watch
from nashmesh.errors import InputError
from nashmesh.limits import MAX_VIRTUAL_AGENTS
from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.outcome import Outcome
from nashmesh.runs.status import INTERRUPTED, Verdict
from nashmesh.wording import option
from nashmesh_agent.node import Life, Node
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_agent.records.journal import JournalWriter
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.messages import Sample
from nashmesh_core.protocol.sharefile import share_file_text


def admit(agents: int) -> None:
    if agents > MAX_VIRTUAL_AGENTS:
        raise InputError(
            f"{agents:,} agents are more than the {MAX_VIRTUAL_AGENTS:,} that the virtual engine "
            f"takes. Use {option('engine', 'matrix')}."
        )


def run(plan: Plan, folder: RunFolder, watch: Watch) -> Outcome:
    simulation = Simulation(plan, recorder := _Recorder(folder))
    watch.before_tick = recorder.trace.flush
    try:
        cut_short = None if simulation.run(watch.should_go_on) else INTERRUPTED
    except UserCodeError as error:  # an agent puts its own errors in its exit record
        simulation.interrupt()
        cut_short = Verdict("failed", f"The topology service failed: {error}.")
    return Outcome(watch.seconds, round(simulation.now, 6), cut_short)


class _Recorder(Observer):
    """Writes the trace, and for each life (one start of an agent) a journal and an exit record."""

    def __init__(self, folder: RunFolder) -> None:
        self._agent_folders = folder.agent_folders
        self._journals: dict[int, JournalWriter] = {}
        self.trace = open_trace(folder)

    def began(self, node: Node, life: Life) -> JournalWriter:
        agent = node.share.index
        given = share_file_text("agent", node.share, wiring=None)
        self._journals[agent] = self._agent_folders[agent].begin(given, life, write_ahead=False)
        return self._journals[agent]

    def sampled(self, sample: Sample) -> None:
        self.trace.add(sample)

    def ended(self, node: Node, life: Life, record: ExitRecord) -> None:
        self._journals[node.share.index].close()
        self._agent_folders[node.share.index].write_exit(life.number, record)
        self.trace.flush()
