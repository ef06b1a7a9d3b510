"""The generated Compose files, on a real Docker engine, under Compose v2 unless said."""

import hashlib
import json
import os
import re
import shutil
import signal
import tomllib
import uuid
from importlib.metadata import version

import numpy as np
import pytest
import tomli_w

from nashmesh import Box, InputError, Player, Shared, run
from nashmesh.checks.audit import audit
from nashmesh.checks.replay import replay
from nashmesh.report.live import Follower
from nashmesh.scenario.loading import bundled_text
from tests.support import containers, oracle, pages
from tests.support.aggregative import TRACKING, fleet
from tests.support.command import Command
from tests.support.containers import Project, docker
from tests.support.harness import (
    ENDLESS,
    REPOSITORY,
    Run,
    lopsided_schedule,
    nashmesh,
    small,
    wait_until,
)
from tests.support.live import address_from, post, state, until_it_hears

pytestmark = [pytest.mark.containers, pytest.mark.timeout(600)]

MARKER, SEED = 7.6543210123, 918273645546372


@pytest.fixture(scope="module")
def images(tmp_path_factory, lacking):
    if reason := containers.why_no_engine():
        lacking(reason)
    name = f"nashmesh-test-{uuid.uuid4().hex[:8]}"
    containers.make_base_image(containers.base_image(name), tmp_path_factory.mktemp("base"))
    with pytest.MonkeyPatch.context() as patch:
        for key, value in containers.environment(name, tmp_path_factory.mktemp("docker")).items():
            patch.setenv(key, value)
        yield name
    docker(
        "rmi",
        "--force",
        containers.base_image(name),
        *docker("images", "--format={{.Repository}}:{{.Tag}}", f"{name}-*").split(),
    )


@pytest.fixture
def deploy(images, tmp_path):
    projects = []

    def deploy(scenario=None, **options):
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
        projects.append(Project(folder, **options))
        return projects[0]

    yield deploy
    for project in projects:
        project.remove()


def test_the_committed_compose_file_gives_the_x_of_a_local_run(deploy, launch):
    project = deploy()
    output = project.compose("up", "--no-color")
    folder, summary = project.finish()

    assert "converged: The agents stopped" in output
    assert summary["x"] == launch.simulate({}).summary["x"]
    assert len(project.containers()) == 24
    assert not any(b'"secret_key": "' in path.read_bytes() for path in folder.rglob("*.json"))
    assert audit(folder)["passed"]


@pytest.mark.parametrize("count", [3, 20])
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
    return [{}, *follower.state().get("run", {}).get("frames", [])][-1]


def test_kill_pause_disconnect_and_a_stopped_coordinator_still_end_at_the_equilibrium(deploy):
    # p3 stays paused to the end, so the run cannot finish before every blow has landed.
    scenario = small(4, run={"mode": "async", "timeout_s": 300}, network={"kind": "complete"})
    project = deploy(scenario | {"faults": [{"kind": "slow", "ms": 500, "stop": 20}]})
    project.compose("up", "--detach")
    p0, p1, p2, p3 = (project.container(f"p{index}") for index in range(4))
    network = f"{project.name}_mesh"
    # The page draws nothing until it has had a sample from every agent.
    wait_until(lambda: project.logged_agents() == {0, 1, 2, 3}, "every agent to log")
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


def test_a_second_up_is_a_second_run_even_when_an_agent_never_returns(deploy):
    crash = {"kind": "crash", "agent": "p1", "start": 5}
    project = deploy(small(2, run={"patience": 50}, faults=[crash]))
    outputs = [project.compose("up", "--no-color") for _ in "12"]

    assert all("stalled: Lost 'p1' in round 5" in output for output in outputs)
    assert len(list(project.folder.glob("runs/*/summary.json"))) == 2


def leftovers():
    kinds = (["ps", "--all"], ["volume", "ls"], ["network", "ls"])
    return [docker(*kind, "--quiet", "--filter=name=nashmesh-") for kind in kinds]


def test_constraints_under_anderson_give_the_bits_of_a_local_run(images, tmp_path):
    def cost(x, goal):
        return (x.own - goal) ** 2

    game = [
        Player("a", cost, params={"goal": 3}),
        Player("b", cost, params={"goal": 4}, constraints=lambda x: x.own - 0.75 * x["a"]),
    ]
    keys = {"shared": [Shared("disc", lambda x: x.all @ x.all, 1)], "rule": "anderson"}
    keys["faults"] = [{"kind": "crash", "agent": "b", "start": 5, "stop": 8}]
    result = run(game, **keys, engine="containers", out=tmp_path / "run")

    assert result.converged, result.message
    assert [*result.x["a"], *result.x["b"]] == pytest.approx([0.8, 0.6])
    assert result.summary["x"] == run(game, **keys, engine="virtual", out=False).summary["x"]
    assert audit(result.folder)["passed"]


def test_the_readmes_game_goes_to_a_verdict_in_containers_and_leaves_none(images, tmp_path):
    def cost(x, margin):
        return x.own * (x.all.sum() - margin)

    firms = [
        Player(name, cost, actions=Box(0, 10), params={"margin": margin})
        for name, margin in [("a", 16), ("b", 14), ("c", 12)]
    ]
    keys, before = (
        {"network": "ring", "faults": [{"kind": "loss", "probability": 0.3}]},
        leftovers(),
    )
    result = run(firms, **keys, engine="containers", out=tmp_path / "run")

    assert result.status == "converged", result.summary["message"]
    assert result.summary["x"] == {
        n: [pytest.approx(x)] for n, x in zip("abc", (5.5, 3.5, 1.5), strict=True)
    }
    assert result.summary["x"] == run(firms, **keys, engine="virtual", out=False).summary["x"]
    assert audit(result.folder)["passed"]
    assert (leftovers(), (result.folder / "deployment").exists()) == (before, False)


@pytest.mark.parametrize(
    "page", [*filter(pages.blocks_for_docker, pages.PAGES)], ids=lambda page: page.stem
)
def test_a_reader_can_follow_the_pages_examples(images, page, in_a_scratch_folder, tmp_path):
    before = leftovers()
    try:
        pages.follow(pages.blocks_for_docker(page))
    finally:
        for file in tmp_path.glob("*/docker-compose.yml"):
            docker("compose", "down", "--volumes", "--timeout=0", cwd=file.parent)

    summaries = [json.loads(path.read_text()) for path in tmp_path.rglob("summary.json")]
    assert {summary["status"] for summary in summaries} == {"converged"}
    assert leftovers() == before


def test_the_command_exits_with_the_verdicts_status(images, tmp_path):
    before, crash = leftovers(), '--set=faults=[{kind="crash", agent="b", start=5}]'
    ran = nashmesh(
        "run", "duopoly", "--engine=containers", crash, "--set=run.patience=50", cwd=tmp_path
    )

    assert (ran.returncode, leftovers()) == (3, before), ran.stdout + ran.stderr
    assert "stalled: Lost 'b' in round 5" in ran.stdout


def test_ctrl_c_keeps_the_partial_run_and_removes_the_containers(images, launch):
    before, running = leftovers(), launch.start(small(2, run=ENDLESS), "containers")
    running.reach_round(10)
    running.launcher.send_signal(signal.SIGINT)

    assert running.finish("interrupted").summary["rounds"] >= 10
    assert (running.launcher.returncode, leftovers()) == (130, before)


def test_a_demonstrations_controls_act_on_its_containers(images, tmp_path):
    def condition(service):
        labelled = f"--filter=label=com.docker.compose.service={service}"
        return docker("ps", "--all", "--filter=name=nashmesh-", labelled, "--format={{.State}}")

    def do(what, **request):
        status, answer = post(address, do=what, **request)
        assert status == 200, answer

    scenario, before = small(3, network={"kind": "complete"}, run={"period_ms": 20}), leftovers()
    (tmp_path / "game.toml").write_text(tomli_w.dumps(scenario))
    words = ("game.toml", "--engine=containers", "--out=$a run", "--json")
    with Command("demo", *words, cwd=tmp_path) as command:
        demo, address = Run(command, tmp_path / "$a run"), address_from(command)
        try:
            wait_until(lambda: state(address)["status"] != "starting", "the start", 400)
            do("cut", link=["p0", "p1"])
            until_it_hears(demo.folder, "p0", {"p2"})
            do("kill", agent="p2")
            until_it_hears(demo.folder, "p0", set())
            assert condition("p2") == "exited"
            do("mend")
            until_it_hears(demo.folder, "p0", {"p1", "p2"})
            frames = lambda: state(address)["run"]["frames"]  # noqa: E731
            wait_until(lambda: frames()[-1]["measures"]["error"] < 1e-7, "convergence")
            do("pause", agent="p1")
            assert (condition("p1"), len(state(address)["run"]["messages"])) == ("paused", 4)
        finally:
            command.send_signal(signal.SIGINT)
            demo.finish()

    assert (demo.summary["status"], demo.summary["players"]["p2"]["restarts"]) == ("completed", 1)
    assert demo.x == pytest.approx(oracle.equilibrium(scenario["game"]), abs=1e-5)
    assert (replay(demo.folder)["replay"]["matches"], audit(demo.folder)["passed"]) == (True, True)
    assert leftovers() == before


def test_an_image_that_cannot_be_built_fails_the_run_in_words(images, launch):
    wrong_hash = f"locked==1.0 --hash=sha256:{'0' * 64}"
    ended = launch(small(2, run={"requirements": [wrong_hash]}), "containers")
    assert (ended.summary["status"], ended.launcher.returncode) == ("failed", 4)
    assert "DO NOT MATCH THE HASHES" in (ended.folder / "compose.log").read_text()
    assert "hashed.txt" in ended.summary["message"]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["nothing-of-this-name"], r"nothing-of-this-name cannot be had for Linux.*name one in"),
        ([containers.OLD_PIN, f"pydantic=={version('pydantic')}"], r"conflict.*typing.extensions"),
    ],
)
def test_what_pip_cannot_install_is_refused_before_the_build(images, tmp_path, lines, words):
    with pytest.raises(InputError, match=words):
        run("duopoly", engine="containers", settings={"run.requirements": lines}, out=tmp_path)
    assert not any(tmp_path.iterdir())


def test_the_image_has_the_hosts_packages_however_they_were_installed_and_is_built_once(
    images, launch, tmp_path, monkeypatch
):
    """From conda, with compiled code, from no index, and hashed, beside an old pin."""
    site = tmp_path / "site"
    containers.install_as_on_a_mac("condas", site, "conda")
    containers.install_as_on_a_mac("locked", site, "pip")
    (site / "prices.py").write_text("from toolz import first\nMARGIN = first([5])")
    digest = hashlib.sha256(containers.wheel_of("locked")).hexdigest()
    lock = f"locked==1.0 \\\n    --hash=sha256:{digest}\n    # via firm\n{containers.OLD_PIN}\n"
    (tmp_path / "lock.txt").write_text(lock)
    (tmp_path / "beside.py").write_text(
        "import condas, locked, prices, psutil\nMARGIN = condas.FIVE + locked.FIVE + prices.MARGIN"
    )
    source = "import beside\ndef gradient(x): return x.own + x.all.sum() - beside.MARGIN"
    (tmp_path / "firm.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(site))
    game = {"file": "firm.py", "players": [{"name": "a"}, {"name": "b"}]}
    scenario = {"game": game, "run": {"requirements": "lock.txt"}}

    def services():
        return set(docker("images", "--quiet", f"{images}-services").split())

    before = services()
    first, second = (launch(scenario, "containers", status="converged") for _ in "12")
    (image,) = services() - before
    frozen = docker("run", "--rm", "--network=none", image, "python3", "-m", "pip", "freeze")
    installed = set(frozen.lower().replace("_", "-").split())

    assert first.x == pytest.approx([5, 5])
    same = ["numpy", "scipy", "networkx", "cloudpickle", "toolz", "psutil"]
    assert {f"{name}=={version(name)}" for name in same} <= installed
    assert {"condas==1.0", "locked==1.0", containers.OLD_PIN} <= installed
    logs = [(own.folder / "compose.log").read_text() for own in (first, second)]
    assert ["pip install" in log for log in logs] == [True, False]


def test_setup_twice_deals_once_and_a_private_runs_folder_gets_its_verdict(deploy):
    project = deploy(small(2))
    (runs := project.folder / "runs").mkdir(0o700)
    owner = 4321 if os.geteuid() == 0 else os.geteuid()
    os.chown(runs, owner, -1)

    def key():
        share = containers.command(
            "docker", "cp", f"{project.container('setup')}:/services/p0/share.json", "-"
        )
        return re.search(rb'"secret_key": "(.*?)"', share)[1]

    project.compose("build")
    project.compose("up", "setup")
    dealt = key()
    project.compose("up", "--detach", "p0", "p1", "topology", "coordinator")  # and setup again
    docker("wait", *project.containers())
    project.compose("up", "verdict")  # and once more, after the agents have ended
    folder, summary = project.finish()

    assert (summary["status"], key(), [*runs.iterdir()]) == ("converged", dealt, [folder])
    assert {path.stat().st_uid for path in runs.rglob("*")} == {owner}
    assert runs.stat().st_mode & 0o777 == 0o700


def captured(project, images, *settings, out="run"):
    """The frames of a local run of the project's scenario, inside a container."""
    tag = re.search(r"-lab:(\S+)", (project.folder / "docker-compose.yml").read_text())[1]
    if not docker("images", "--quiet", f"{images}-lab:{tag}"):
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
            *[f"--volume={project.folder}:/work", f"{images}-lab:{tag}", "sh", "-c"],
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


def test_compose_1_29_runs_players_with_one_letter_names(deploy, lacking):
    if not (program := containers.compose_v1()):
        lacking("docker-compose 1 is not installed, or does not start")
    project = deploy(tomllib.loads(bundled_text("duopoly")), program=[program])
    Project(project.folder).compose("build")  # from the cache, which 1.29's builder cannot use
    project.compose("up")

    assert project.finish()[1]["x"] == {name: [pytest.approx(16 / 3)] for name in "ab"}


def test_a_rule_with_send_runs_in_containers(deploy, launch):
    algorithm = {"file": str(REPOSITORY / "examples/rules/top_k.py"), "name": "TopK"}
    scenario = small(3, algorithm=algorithm, network={"weights": "metropolis"}, run={"tol": 1e-5})
    project = deploy(scenario)
    project.compose("up")
    summary, local = project.finish()[1], launch.simulate(scenario, "converged").summary

    assert (summary["x"], summary["payload_bytes"]) == (local["x"], local["payload_bytes"])


def test_a_rules_own_prices_and_what_it_records_come_back_from_containers(images, tmp_path):
    rule = {"file": str(REPOSITORY / "examples/rules/primal_dual.py"), "name": "PrimalDual"}
    keys = {"shared": [Shared("cap", [1, 1], 8)], "network": "complete", "tol": 1e-4}
    keys["settings"] = {f"algorithm.{key}": value for key, value in rule.items()}
    result = run("duopoly", **keys, engine="containers", out=tmp_path / "run")
    local = run("duopoly", **keys, engine="virtual", out=False)

    assert (result.status, result.prices["cap"]) == ("converged", pytest.approx(4, abs=1e-3))
    assert result.recorded("prices") == local.recorded("prices")
