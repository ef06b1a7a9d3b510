"""The generated Compose files, on a real Docker engine."""

import json
import shutil
import tomllib
import uuid

import numpy as np
import pytest
import tomli_w

from nashmesh import Player, Shared, __version__, run
from nashmesh.checks.audit import audit
from nashmesh.checks.replay import replay
from nashmesh.report.live import Follower
from tests.support import containers, oracle
from tests.support.aggregative import TRACKING, fleet
from tests.support.containers import Project, docker
from tests.support.harness import REPOSITORY, lopsided_schedule, nashmesh, small, wait_until

pytestmark = [pytest.mark.containers, pytest.mark.timeout(600)]

MARKER, SEED = 7.6543210123, 918273645546372


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    if reason := containers.why_no_engine():
        pytest.skip(reason)
    name = f"nashmesh-test-{uuid.uuid4().hex[:8]}"
    containers.make_base_image(f"{name}-base", tmp_path_factory.mktemp("base"))
    yield name
    docker(
        "rmi",
        "--force",
        *docker("images", "--format={{.Repository}}:{{.Tag}}", f"{name}-*").split(),
    )


@pytest.fixture
def deploy(images, tmp_path):
    projects = []

    def deploy(scenario=None):
        folder = tmp_path / "deployment"
        if scenario is None:
            shutil.copytree(
                REPOSITORY,
                folder,
                ignore=lambda at, _: [".venv", ".git", "runs"] if at == str(REPOSITORY) else [],
            )
        else:
            (tmp_path / "mine.toml").write_text(tomli_w.dumps(scenario))
            assert nashmesh("deploy", tmp_path / "mine.toml", "--out", folder).returncode == 0
        projects.append(Project(folder, images))
        return projects[0]

    yield deploy
    for project in projects:
        project.remove()


@pytest.mark.slow
def test_the_committed_compose_file_gives_the_x_of_a_local_run(deploy, launch):
    project = deploy()
    output = project.compose("up", "--no-color")
    folder, summary = project.finish()

    assert "converged: The agents stopped" in output
    assert summary["x"] == launch.simulate({}).summary["x"]
    assert len(project.containers()) == 24
    assert all(path.stat().st_mode & 0o004 for path in folder.rglob("*"))
    assert not any(b'"secret_key": "' in path.read_bytes() for path in folder.rglob("*.json"))
    assert audit(folder)["passed"]


@pytest.mark.parametrize("count", [3, 20])
@pytest.mark.slow
def test_vehicles_in_containers_reach_the_solvers_answer_from_the_total_alone(deploy, count):
    game, x, prices = fleet(count, hours=24)
    network = {"varying": False, "mean_degree": min(4, count - 1)}
    project = deploy(
        {"game": game, "algorithm": TRACKING, "network": network, "run": {"tol": 1e-6}}
    )
    project.compose("up", "--detach")
    folder, summary = project.finish()

    assert summary["status"] == "converged", summary["message"]
    assert np.array([*summary["x"].values()]) == pytest.approx(x, abs=1e-5)
    assert summary["prices"]["capacity"] == pytest.approx(prices, abs=1e-5)
    assert audit(folder)["passed"]


def latest_frame(follower):
    return (json.loads(follower.state()).get("run") or {"frames": [{}]})["frames"][-1]


@pytest.mark.slow
def test_kill_pause_disconnect_and_a_stopped_coordinator_still_end_at_the_equilibrium(deploy):
    # p3 stays paused to the end, so the run cannot finish before every blow has landed.
    scenario = small(4, run={"mode": "async", "timeout_s": 300}, network={"kind": "complete"})
    project = deploy(scenario | {"faults": [{"kind": "slow", "ms": 500, "stop": 20}]})
    project.compose("up", "--detach")
    p0, p1, p2, p3 = (project.container(f"p{index}") for index in range(4))
    network = f"{project.name}_mesh"
    project.advance(1)
    docker("pause", p3)

    docker("kill", p0)
    project.advance(200)
    watched = Follower(project.folder / "runs")
    assert wait_until(
        lambda: {0, 3} <= {*latest_frame(watched).get("away", [])}, "the page to show it"
    )
    docker("network", "disconnect", network, p1)
    docker("start", p0)
    docker("kill", p2)
    docker("network", "connect", "--alias=p1", network, p1)
    docker("start", p2)
    project.advance(200)
    docker("stop", project.container("coordinator"))
    docker("unpause", p3)
    folder, summary = project.finish()

    assert summary["status"] == "converged", summary["message"]
    x = [entry for action in summary["x"].values() for entry in action]
    assert x == pytest.approx(oracle.equilibrium(scenario["game"]), abs=1e-8)
    assert [player["restarts"] for player in summary["players"].values()] == [1, 0, 1, 0]
    assert summary["log"]["missing"] > 0
    assert replay(folder)["x"] == summary["x"]


@pytest.mark.slow
def test_planned_faults_and_a_stopped_coordinator_change_no_bit_and_secrets_stay_put(
    deploy, launch
):
    faults = [
        {"kind": "loss", "probability": 0.3},
        {"kind": "slow", "ms": 30, "stop": 100},
        {"kind": "crash", "agent": "p1", "start": 110, "stop": 120},
        {"kind": "crash", "service": "topology", "start": 300, "stop": 301},
    ]
    scenario = small(3, seed=SEED, faults=faults, run={"timeout_s": 120})
    scenario["game"]["players"][0]["offset"] = [MARKER]
    project = deploy(scenario)
    project.compose("up", "--detach")
    project.advance(1)
    docker("stop", project.container("coordinator"))
    _, summary = project.finish()

    assert summary["x"] == launch.simulate(scenario).summary["x"]
    assert summary["players"]["p1"]["restarts"] == 1

    services = ["p0", "p1", "p2", "topology", "coordinator"]
    holdings, keys = {}, {}
    for service in services:
        container = project.container(service)
        (details,) = json.loads(docker("inspect", container))
        host = details["HostConfig"]
        assert (details["Config"]["User"], host["ReadonlyRootfs"]) == ("65532:65532", True)
        assert host["Memory"] > 0
        assert not host["PortBindings"]
        assert [mount["Name"] for mount in details["Mounts"]] == [f"{project.name}_{service}"]
        docker("cp", f"{container}:/data/share.json", project.folder)
        keys[service] = json.loads((project.folder / "share.json").read_text())["wiring"][
            "secret_key"
        ]
        volume = containers.command("docker", "cp", f"{container}:/data", "-")
        holdings[service] = volume + json.dumps(details).encode()  # with environment and arguments
    holdings["image"] = containers.command("docker", "export", project.container("p1"))

    def holders(secret):
        return [place for place, content in holdings.items() if str(secret).encode() in content]

    assert holders(MARKER) == ["p0"]
    assert holders(SEED) == holders("price_intercept") == []
    assert [holders(keys[service]) for service in services] == [[service] for service in services]


@pytest.mark.slow
def test_a_second_up_is_a_second_run_even_when_an_agent_never_returns(deploy):
    crash = {"kind": "crash", "agent": "p1", "start": 5}
    project = deploy(small(2, run={"patience": 50}, faults=[crash]))
    outputs = [project.compose("up", "--no-color") for _ in "12"]

    assert all("stalled: Lost 'p1' in round 5" in output for output in outputs)
    assert len(list(project.folder.glob("runs/*/summary.json"))) == 2


@pytest.mark.slow
def test_a_game_written_in_python_runs_in_containers(deploy, tmp_path):
    def cost(x, margin):
        return x.own * (x.all.sum() - margin)

    players = [Player("a", cost, params={"margin": 16}), Player("b", cost, params={"margin": 14})]
    cap = Shared("cap", [1, 1], 8)
    local = run(players, shared=[cap], rule="relay", engine="virtual", out=tmp_path / "local")
    project = deploy(tomllib.loads((local.folder / "scenario.toml").read_text()))
    project.compose("up")
    _, summary = project.finish()

    assert summary["x"] == local.summary["x"] == {"a": pytest.approx([5]), "b": pytest.approx([3])}


def captured(project, images, *settings, out="run"):
    """The frames of a local run of the project's scenario, inside a container."""
    if not docker("images", "--quiet", f"{images}-lab:{__version__}"):
        project.compose("build")
    shutil.copy(REPOSITORY / "tests/support/capture.py", project.folder)
    capture = f"python3 capture.py python3 -m nashmesh run scenario.toml --out {out}"
    capture += "".join(f" --set {setting}" for setting in settings)
    return json.loads(
        docker(
            *[
                "run",
                "--rm",
                "--network=none",
                "--user=0",
                "--cap-add=NET_ADMIN",
                "--workdir=/work",
            ],
            *[f"--volume={project.folder}:/work", f"{images}-lab:{__version__}", "sh", "-c"],
            f"{capture} && chmod -R a+rwX {out}",
        )
    )


@pytest.mark.parametrize("encrypt", [False, True])
def test_a_packet_capture_shows_estimates_on_announced_edges_only(deploy, images, encrypt):
    scenario = small(11, network=lopsided_schedule(11))
    scenario["run"] = {"tol": 0, "max_rounds": 40, "encrypt": encrypt}
    project = deploy(scenario)
    seen = captured(project, images)

    wiring = json.loads((project.folder / "run/agents/000-p0/given.json").read_text())["wiring"]
    agent_at = {int(a["address"].split(":")[1]): index for index, a in enumerate(wiring["agents"])}
    announced = sorted((s, r, k) for k in range(40) for s, r in oracle.edges(scenario, k))
    if encrypt:
        assert len(seen) > len(announced)
        assert {kind for _, _, kind, *_ in seen} == {"encrypted"}
    else:
        estimates = [
            (sender, agent_at.get(to), k) for _, to, kind, sender, k, _ in seen if kind == 0
        ]
        assert sorted(estimates) == announced
        coordinator = int(wiring["coordinator"]["address"].split(":")[1])
        assert coordinator in {to for _, to, *_ in seen}
        assert coordinator not in {source for source, *_ in seen}


@pytest.mark.parametrize(("file", "name"), [("triggered", "Triggered"), ("top_k", "TopK")])
@pytest.mark.slow
def test_a_packet_capture_agrees_that_a_sparing_rule_sends_less(deploy, images, file, name):
    game = {"firms": 6, "markets": 20, "participation": [[1, 2, 3, 4, 5, 6]] * 20}
    algorithm = {"file": str(REPOSITORY / f"examples/rules/{file}.py"), "name": name}
    algorithm["options"] = {"k": 20} if name == "TopK" else {"shrink": 0.96}
    scenario = {"game": game, "network": {"kind": "complete"}, "run": {"tol": 1e-6}}
    project = deploy(scenario | {"algorithm": algorithm | {"step": 0.02}})
    seen = {"own": captured(project, images, out="own")}
    seen["plain"] = captured(project, images, "'algorithm={step=0.02}'", out="plain")

    on_the_wire = {}
    for out, frames in seen.items():
        summary = json.loads((project.folder / out / "summary.json").read_text())
        sizes = [size - 8 for _, _, kind, _, _, size in frames if kind in (0, 1)]
        assert summary["status"] == "converged"
        assert sum(sizes) == summary["bytes"] + summary["notices"]["bytes"]
        on_the_wire[out] = sum(sizes)
    assert on_the_wire["own"] < 0.8 * on_the_wire["plain"]


def test_a_rule_with_send_runs_in_containers(deploy, launch):
    algorithm = {"file": str(REPOSITORY / "examples/rules/top_k.py"), "name": "TopK"}
    scenario = small(3, algorithm=algorithm, network={"weights": "metropolis"}, run={"tol": 1e-5})
    project = deploy(scenario)
    project.compose("up")
    summary, local = project.finish()[1], launch.simulate(scenario, "converged").summary

    assert (summary["x"], summary["payload_bytes"]) == (local["x"], local["payload_bytes"])
