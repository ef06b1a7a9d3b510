"""What `nashmesh deploy` writes, services started by hand, and their keys."""

import json
import socket
import struct
import subprocess
import sys
from contextlib import ExitStack

import msgpack
import pytest
import tomli_w
import yaml
import zmq
from zmq.utils.monitor import recv_monitor_message

from nashmesh.deploy.deployment import write_deployment
from nashmesh.deploy.image import Images
from nashmesh.plan.plan import load_plan
from nashmesh.scenario.loading import Source
from nashmesh_agent.process.validation import validate_share
from nashmesh_core.protocol.records import RecordError
from tests.support.harness import REPOSITORY, nashmesh, small

SERVICES = {
    "p0": "agent",
    "p1": "agent",
    "p2": "agent",
    "topology": "topology",
    "coordinator": "coordinator",
}
SCENARIO = small(3, network={"kind": "complete"})


def test_the_committed_files_are_what_the_generator_writes(tmp_path):
    write_deployment(load_plan(Source()), tmp_path, "default", [], images=Images.of_a_clone())
    for name in ("docker-compose.yml", "Dockerfile", ".dockerignore", "requirements.txt"):
        assert (REPOSITORY / name).read_text() == (tmp_path / name).read_text(), name


def test_overwriting_replaces_a_deployment_and_keeps_its_results_and_any_other_folder(tmp_path):
    def deploy(scenario, out, *flags):
        return nashmesh("deploy", scenario, "--out", out, *flags, cwd=tmp_path)

    assert deploy("oligopoly", "ours").returncode == 0
    for file in ("ours/runs/first/summary.json", "theirs/lab/notes.txt"):
        (tmp_path / file).parent.mkdir(parents=True)
        (tmp_path / file).touch()
    assert (
        "To replace the deployment that is there, add --overwrite"
        in deploy("duopoly", "ours").stderr
    )
    assert [deploy("duopoly", out, "--overwrite").returncode for out in ("ours", "theirs")] == [
        0,
        2,
    ]
    shares = {path.stem for path in tmp_path.glob("ours/shares/*.json")}
    assert shares == {"a", "b", "topology", "coordinator"}
    assert len([*tmp_path.glob("ours/runs/*/*"), *tmp_path.glob("theirs/lab/*")]) == 2


def test_names_stay_text_and_keys_are_new_and_private(tmp_path):
    scenario = small(4)
    names = ["topology", "a: ${HOME} #", "no", "A  HOME"]
    for player, name in zip(scenario["game"]["players"], names, strict=True):
        player["name"] = name
    (tmp_path / "odd.toml").write_text(tomli_w.dumps(scenario))
    for out in "ab":
        assert nashmesh("deploy", "odd.toml", "--out", out, cwd=tmp_path).returncode == 0
    assert nashmesh("deploy", "odd.toml", "--out", "a", cwd=tmp_path).returncode == 2

    shares = sorted(tmp_path.glob("?/shares/*.json"))
    assert len({json.loads(path.read_text())["wiring"]["secret_key"] for path in shares}) == 12
    assert {path.stat().st_mode & 0o777 for path in shares} == {0o600}
    stack = yaml.safe_load((tmp_path / "a/stack.yml").read_text())["services"]
    compose = yaml.safe_load((tmp_path / "a/docker-compose.yml").read_text())["services"]
    assert set(stack) == set(compose) - {"setup", "verdict"} == {path.stem for path in shares}
    for name, service in stack.items():
        assert [secret["source"] for secret in service["secrets"]] == [name]


class ByHand:
    """A deployment on loopback, whose services the test starts one by one."""

    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack
        self.processes = {}
        self.listeners = {
            name: stack.enter_context(socket.create_server(("127.0.0.1", 0))) for name in SERVICES
        }
        self.addresses = {n: f"127.0.0.1:{s.getsockname()[1]}" for n, s in self.listeners.items()}
        scenario = folder.with_suffix(".toml")
        scenario.write_text(tomli_w.dumps(SCENARIO))
        places = [f"--address={name}={address}" for name, address in self.addresses.items()]
        assert nashmesh("deploy", scenario, "--out", folder, *places).returncode == 0
        self.context = zmq.Context()
        stack.callback(self.context.destroy, linger=0)

    def command(self, name):
        share, out = self.folder / f"shares/{name}.json", self.folder / "results" / name
        return [sys.executable, "-m", f"nashmesh_{SERVICES[name]}", share, "--out", out]

    def start(self, *names):
        for name in names:
            descriptor = self.listeners[name].fileno()  # held, so that nobody else takes the port
            command = [*self.command(name), f"--listen-fd={descriptor}"]
            process = self._stack.enter_context(subprocess.Popen(command, pass_fds=[descriptor]))
            self._stack.callback(process.kill)
            self.processes[name] = process

    def finish(self):
        self.start(*(name for name in SERVICES if name not in self.processes))
        assert [process.wait() for process in self.processes.values()] == [0] * 5
        result = nashmesh("collect", self.folder, "--out", self.folder / "run", "--json")
        return json.loads(result.stdout)

    def wiring(self, name):
        return json.loads((self.folder / f"shares/{name}.json").read_text())["wiring"]

    def public_key(self, name):
        return zmq.curve_public(self.wiring(name)["secret_key"].encode())

    def client(self, kind, server, secret_key):
        """Returns the socket, and how its first handshake ended."""
        sock = self.context.socket(kind)
        if secret_key is not None:
            sock.curve_secretkey = secret_key.encode()
            sock.curve_publickey = zmq.curve_public(secret_key.encode())
            sock.curve_serverkey = self.public_key(server)
        monitor = sock.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        self._stack.callback(sock.close, 0)
        self._stack.callback(sock.disable_monitor)
        sock.connect(f"tcp://{self.addresses[server]}")
        return sock, recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED


@pytest.fixture
def by_hand(tmp_path):
    with ExitStack() as stack:
        yield ByHand(tmp_path / "deployment", stack)


def test_services_started_by_hand_give_the_x_of_a_local_run(by_hand, launch):
    by_hand.start("p2", "p0", "coordinator", "p1", "topology")
    summary = by_hand.finish()

    assert (summary["status"], summary["x"]) == (
        "converged",
        launch.simulate(SCENARIO).summary["x"],
    )
    assert nashmesh("audit", by_hand.folder / "run").returncode == 0

    again = subprocess.run(by_hand.command("p0"), capture_output=True, text=True)
    assert (again.returncode, "Give --out a new folder" in again.stderr) == (4, True)


def test_an_edited_share_is_not_judged_against_the_scenario(by_hand):
    path = by_hand.folder / "shares/p0.json"
    given = json.loads(path.read_text())
    given["share"]["private"]["cost"]["offset"] = [1.0]
    given["share"]["private"]["actions"]["uper"] = [3.0]
    path.write_text(json.dumps(given))
    summary = by_hand.finish()

    assert summary["status"] == "failed"
    assert summary["message"].startswith("'p0' ran with a cost or set that is not the scenario's")
    log = (by_hand.folder / "results/p0/agent.log").read_text()
    assert "share.private.actions.uper is an unknown key" in log


def test_a_share_that_does_not_fit_together_is_refused_by_key(by_hand):
    path = by_hand.folder / "shares/p0.json"
    given = json.loads(path.read_text())
    given["share"]["private"]["cost"]["offset"] = [1.0, 2.0]
    path.write_text(json.dumps(given))
    result = subprocess.run(by_hand.command("p0"), capture_output=True, text=True)

    assert result.returncode == 2
    assert "p0.json: share.private.cost.offset is out of range, or does not fit" in result.stderr


@pytest.mark.parametrize(
    ("fault", "edit"),
    [
        ({"kind": "loss", "probability": 0.3}, {"burst": 0}),
        ({"kind": "bandwidth", "bytes_per_second": 100}, {"bytes_per_second": 0}),
        ({"kind": "quantise", "resolution": 0.1}, {"resolution": 0}),
        ({"kind": "delay", "ms": 1}, {"distribution": "normal"}),
    ],
)
def test_a_fault_that_was_edited_into_nonsense_is_refused(fault, edit):
    share = load_plan(Source(data=small(3, faults=[fault]))).agents[0]
    validate_share(share)
    share.faults.links[0].parameters.update(edit)

    with pytest.raises(RecordError, match=r"share.faults.links\[0\] is out of range"):
        validate_share(share)


def test_a_client_without_an_agents_key_gets_no_connection(by_hand):
    by_hand.start("p0", "topology", "coordinator")
    stranger, member = zmq.curve_keypair()[1].decode(), by_hand.wiring("p1")["secret_key"]
    for kind, server in ((zmq.XPUB, "p0"), (zmq.DEALER, "topology"), (zmq.PUSH, "coordinator")):
        admitted = [by_hand.client(kind, server, key)[1] for key in (None, stranger, member)]
        assert admitted == [False, False, True]


def test_an_agents_key_cannot_subscribe_to_anothers_estimates(by_hand):
    by_hand.start("p0")
    key = by_hand.wiring("p2")["secret_key"]
    assert not by_hand.client(zmq.SUB, "p0", key)[1]  # an agent's port only takes estimates in

    # Nor can it stand at p1's address and have p0 connect to it.
    impostor = by_hand.context.socket(zmq.SUB)
    impostor.curve_secretkey, impostor.curve_server = key.encode(), True
    impostor.subscribe(b"")
    impostor.set(zmq.USE_FD, by_hand.listeners["p1"].dup().detach())
    monitor = impostor.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
    impostor.bind(f"tcp://{by_hand.addresses['p1']}")
    by_hand.start("topology", "p2")
    request, _ = by_hand.client(zmq.DEALER, "topology", by_hand.wiring("p1")["secret_key"])
    request.send(msgpack.packb([1, 3, 1, 0]))  # lets the run start without the real p1

    assert recv_monitor_message(monitor)["event"] == zmq.EVENT_DISCONNECTED
    assert not impostor.poll(0)
    impostor.disable_monitor()


def test_an_agents_key_cannot_speak_as_another(by_hand, launch):
    by_hand.start("p0", "topology")
    key = by_hand.wiring("p2")["secret_key"]
    mouth, _ = by_hand.client(zmq.XPUB, "p0", key)
    topic = mouth.recv()[1:]
    survey = [0, b"\x02", 0.0, 0.0, 0.0, 100_000, "max_rounds"]
    mouth.send(
        topic + msgpack.packb([1, 0, 1, 0, 0, 0.0, struct.pack("<6d", *[9] * 6), b"", *survey])
    )
    mouth.send(topic + msgpack.packb([1, 2, 1, 0, "converged"]))
    nosy, _ = by_hand.client(zmq.DEALER, "topology", key)
    nosy.send(msgpack.packb([1, 3, 1, 0]))  # asks for p1's edges
    summary = by_hand.finish()

    assert summary["bad_frames"] == 2
    assert summary["x"] == launch.simulate(SCENARIO).summary["x"]
    assert not nosy.poll(0)
    assert "dropped 1 bad frames" in (by_hand.folder / "run/topology.log").read_text()


def test_a_service_refuses_a_bad_start_in_one_line(by_hand):
    def attempt(name, *arguments):
        result = subprocess.run(
            [*by_hand.command(name), *arguments], capture_output=True, text=True
        )
        assert len(result.stderr.splitlines()) == 1
        return result.returncode, result.stderr

    status, message = attempt("p0")  # the test still holds its port
    assert (status, "cannot listen" in message) == (4, True)
    status, message = attempt("p0", "--listen", "nonsense")
    assert (status, "HOST:PORT" in message) == (2, True)

    path = by_hand.folder / "shares/p1.json"
    share = json.loads(path.read_text())
    wiring = share["wiring"]
    for endpoint in [*wiring["agents"], wiring["topology"], wiring["coordinator"]]:
        endpoint["public_key"] = wiring["secret_key"] = None
    path.write_text(json.dumps(share))
    status, message = attempt("p1", "--listen", "0.0.0.0:7000")
    assert (status, "only loopback" in message) == (2, True)
