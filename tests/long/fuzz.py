"""Targets that take any bytes. Each must accept them or refuse them in words, never crash.

The test suite feeds them damaged copies of good input. For a guided search, install atheris:

    python -m tests.long.fuzz wire|scenario|table|network|folder -max_total_time=60
"""

import contextlib
import inspect
import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import networkx as nx

import nashmesh
from nashmesh.checks.audit import audit
from nashmesh.checks.replay import replay
from nashmesh.errors import InputError
from nashmesh.plan.plan import load_plan
from nashmesh.report.frames import frames
from nashmesh.report.series import load_series
from nashmesh.scenario.keys.games import FirmRow
from nashmesh.scenario.loading import Source, bundled_text
from nashmesh_agent.effects import Transmit
from nashmesh_agent.node import Life, Node
from nashmesh_core.protocol.messages import Absent, EdgeRequest, Edges, Estimate, Goodbye, Sample
from nashmesh_core.protocol.records import RecordError
from nashmesh_core.protocol.wire import BadFrameError, Decoder, encode
from tests.support import files
from tests.support.harness import REPOSITORY

FIXTURES = REPOSITORY / "tests/fixtures/format-1"
MARKETS = REPOSITORY / "examples/markets"
RUN_FILES = sorted(p.relative_to(FIXTURES / "run") for p in (FIXTURES / "run").rglob("*.*"))
RUN_FILES = [path for path in RUN_FILES if path.suffix != ".log" and path.name != "pids.json"]
SHARES = [
    load_plan(Source("duopoly", {"run.mode": mode, "algorithm.name": "relay"})).agents[0]
    for mode in ("sync", "async")
]
EDGES = Edges(0, ((1,),) * 8, ((1,),) * 8)
REFUSALS = (InputError, RecordError)


@contextlib.contextmanager
def saved(data, name):
    with tempfile.TemporaryDirectory() as scratch, contextlib.suppress(*REFUSALS):
        Path(scratch, name).write_bytes(data)
        yield Path(scratch, name)


def wire(data):
    """Whatever gets past a decoder must also do the agent no harm."""
    with contextlib.suppress(BadFrameError):
        message = Decoder({type(frame) for frame in _frames()}, 2, 2, 16).decode(data)
        assert message.round >= 0
        assert getattr(message, "sender", 0) in range(2)
        assert len(getattr(message, "z", bytes(16))) == 16
    for share in SHARES:
        node = Node(share, Life(), 0.0)
        with contextlib.suppress(BadFrameError):
            node.agent.learn(Decoder({Edges}, 2).decode(data))
        node.agent.learn(EDGES)
        node.receive(data, 0.0)
        for now in (0.0, 0.1, 0.2):
            for output in node.advance(now):
                if isinstance(output, Transmit):  # what it says must still be sound
                    Decoder({Estimate, Absent, Goodbye}, 2, 2, 16).decode(output.body)


def scenario(data):
    with saved(data, "fuzzed.toml") as path:
        assert load_plan(Source(str(path))).agents


def table(data):
    with saved(data, "firms.csv") as path:
        assert files.records(FirmRow, path)


def network(data):
    named = [("network.txt", format_) for format_ in ("edges", "contacts", "matrix", "graphml")]
    for name, format_ in [("network.csv", "auto"), ("network.graphml", "auto"), *named]:
        with saved(data, name) as path:
            graphs, _ = files.network(path, format=format_)
            assert {node for graph in graphs for edge in graph for node in edge} <= set("abcd")


def folder(data):
    """The first byte picks a file of the stored run, and the rest replace it."""
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        run = Path(shutil.copytree(FIXTURES / "run", f"{scratch}/run"))
        (run / RUN_FILES[sum(data[:1]) % len(RUN_FILES)]).write_bytes(data[1:])
        for read in (replay, audit, lambda _: frames(load_series(run, ""))):
            with contextlib.suppress(*REFUSALS):
                read(run)
        with contextlib.suppress(InputError):
            nashmesh.load(run).trace()


def _frames():
    vector = bytes(16)
    return [
        Estimate(1, 0, 0, 0.0, vector, vector, 0, b"\x02", 1.0, 1.0, 1.0, 9, "max_rounds"),
        Absent(1, 0, 9, "converged"),
        Goodbye(1, 1, "diverged"),
        EdgeRequest(1, 0),
        EDGES,
        Sample(1, 0, 0.0, 0.0, 0.0, 0.0, vector),
    ]


GOOD_INPUTS = {
    wire: [encode(message) for message in _frames()],
    scenario: [
        (FIXTURES / "scenario.toml").read_bytes(),
        *(bundled_text(name).encode() for name in ("default", "river-basin", "wide-area")),
    ],
    table: [(MARKETS / "firms.csv").read_bytes()],
    network: [
        b"round;sender;receiver\n0;a;b\n1;c;d\n",
        b",a,b,c,d\na,0,1,0,0\nb,0,0,1,0\nc,0,0,0,1\nd,1,0,0,0\n",
        b"% sym\n1 2 3 4\n2 3 1 7\n3 4 1 8\n",
        b"a b {'weight': 0.5}\nc d {}\n",
        "\n".join(nx.generate_gml(nx.cycle_graph(4))).encode(),
        json.dumps(nx.node_link_data(nx.cycle_graph(4), edges="links")).encode(),
        "\n".join(nx.generate_graphml(nx.DiGraph([("a", "b", {"round": 1})]))).encode(),
    ],
    folder: [bytes([i]) + (FIXTURES / "run" / p).read_bytes() for i, p in enumerate(RUN_FILES)],
}

if __name__ == "__main__":
    import atheris

    for name, module in list(sys.modules.items()):
        if name.startswith("nashmesh"):
            for _, member in inspect.getmembers(module):
                for function in vars(member).values() if inspect.isclass(member) else [member]:
                    if inspect.isfunction(function) and function.__module__ == name:
                        atheris.instrument_func(function)
    (target,) = (target for target in GOOD_INPUTS if target.__name__ == sys.argv[1])
    corpus = Path(tempfile.mkdtemp(prefix="nashmesh-fuzz-"))
    for number, data in enumerate(GOOD_INPUTS[target]):
        (corpus / str(number)).write_bytes(data)
    atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={corpus}/", *sys.argv[2:]], target)
    atheris.Fuzz()
