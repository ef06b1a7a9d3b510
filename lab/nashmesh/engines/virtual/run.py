"""The virtual engine: a simulation that leaves the same run folder as real processes do."""

from nashmesh.engines.virtual.simulation import Observer, Simulation
from nashmesh.engines.watch import Watch
from nashmesh.errors import InputError
from nashmesh.limits import MAX_VIRTUAL_AGENTS
from nashmesh.plan.plan import Plan
from nashmesh.runs.folder import RunFolder
from nashmesh.runs.outcome import Outcome
from nashmesh.runs.status import INTERRUPTED, Verdict
from nashmesh.wording import option
from nashmesh_agent.effects import Stepped, Told
from nashmesh_agent.node import Life, Node
from nashmesh_agent.records.exit_record import ExitRecord
from nashmesh_agent.records.journal import JournalWriter
from nashmesh_coordinator.trace import TraceWriter
from nashmesh_core.problem.usercode import UserCodeError
from nashmesh_core.protocol.messages import Estimate, Sample
from nashmesh_core.protocol.sharefile import share_file_text


def admit(agents: int) -> None:
    if agents > MAX_VIRTUAL_AGENTS:
        raise InputError(
            f"{agents:,} agents are more than the {MAX_VIRTUAL_AGENTS:,} that the virtual engine "
            f"takes. Use {option('engine', 'matrix')}."
        )


def run(plan: Plan, folder: RunFolder, watch: Watch) -> Outcome:
    simulation = Simulation(plan, _Recorder(folder))
    try:
        cut_short = None if simulation.run(watch.should_go_on) else INTERRUPTED
    except UserCodeError as error:  # the agents report their own
        simulation.interrupt()
        cut_short = Verdict("failed", f"The topology service failed: {error}.")
    return Outcome(watch.seconds, round(simulation.now, 6), cut_short)


class _Recorder(Observer):
    def __init__(self, folder: RunFolder) -> None:
        self._agent_folders = folder.agent_folders
        self._journals: dict[int, JournalWriter] = {}
        self._trace = TraceWriter(folder.path, max(folder.manifest.lengths))
        self._samples = 0

    def began(self, node: Node, life: Life) -> None:
        agent = node.share.index
        given = share_file_text("agent", node.share, wiring=None)
        self._journals[agent] = self._agent_folders[agent].begin(given, life, write_ahead=False)

    def received(self, node: Node, estimate: Estimate) -> None:
        self._journals[node.share.index].received(estimate)

    def told(self, node: Node, told: Told) -> None:
        self._journals[node.share.index].told(told)

    def stepped(self, node: Node, step: Stepped) -> None:
        self._journals[node.share.index].stepped(step)

    def sampled(self, sample: Sample) -> None:
        self._trace.add(sample)
        self._samples += 1
        if self._samples % len(self._agent_folders) == 0:
            self._trace.flush()

    def ended(self, node: Node, life: Life, record: ExitRecord) -> None:
        self._journals[node.share.index].close()
        self._agent_folders[node.share.index].write_exit(life.number, record)
        self._trace.flush()
