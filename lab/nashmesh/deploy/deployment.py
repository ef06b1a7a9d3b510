"""`nashmesh deploy`: writes a folder with all that it takes to run a scenario elsewhere.

Each service (topology, coordinator or agent) gets a share in `shares/`: a file with its own part of
the scenario, the addresses and its secret key. Files for Docker Compose and Swarm go beside them.
"""

import shutil
from pathlib import Path
from typing import NamedTuple

from nashmesh.deploy.compose import compose_file
from nashmesh.deploy.image import MODULES, Images
from nashmesh.deploy.limits import neighbour_warnings, swarm_warnings
from nashmesh.deploy.services import Service, services
from nashmesh.deploy.stack import stack_file
from nashmesh.errors import InputError, suggest
from nashmesh.limits import MAX_PROCESS_AGENTS
from nashmesh.paths import claim_empty
from nashmesh.plan.plan import Plan
from nashmesh.plan.wiring import share_files
from nashmesh_core.protocol.addresses import split_address

_MARK = "shares/.gitignore"  # also the sign that a folder is a deployment
_WRITTEN = (
    *("shares", "scenario.toml", "docker-compose.yml", "stack.yml", "Dockerfile", ".dockerignore"),
    *("requirements.txt", "hashed.txt", MODULES, "core", "agent", "topology", "coordinator", "lab"),
)


class Written(NamedTuple):
    default_addresses: list[str]
    """The addresses of the services for which the user gave none."""
    additions: list[str]
    """Sentences that name the packages which the image installs for the players' code."""
    warnings: list[str]


def admit(agents: int) -> None:
    """Raise an InputError if a deployment cannot have that many agents."""
    if agents > MAX_PROCESS_AGENTS:
        raise InputError(
            f"A deployment takes at most {MAX_PROCESS_AGENTS} agents. Use the virtual engine."
        )


def write_deployment(
    plan: Plan,
    out: Path,
    bundled_name: str | None,
    addresses: list[str],
    overwrite: bool = False,
    images: Images | None = None,
) -> Written:
    """Write a deployment. One with addresses (NAME=HOST:PORT) has no container files.

    With a `bundled_name`, Compose runs the bundled scenario of that name in place of scenario.toml.
    `images` are worked out from the plan unless the caller gives them.
    """
    images = None if addresses else images or Images.needed_by(plan)
    members = services(plan)
    places = _place(plan, members, addresses)
    texts = share_files(plan, places, encrypt=True)

    _claim(out, overwrite)
    files = {
        f"shares/{member.name}.json": text for member, text in zip(members, texts, strict=True)
    }
    files[_MARK] = "# Secret keys.\n*\n"
    files["scenario.toml"] = plan.scenario.to_toml()
    written = Written([member.address for member in members if member.address in places], [], [])
    if images is not None:
        files["docker-compose.yml"] = compose_file(members, images, bundled_name)
        files["stack.yml"] = stack_file(members, images)
        files |= images.files()
        images.copy_code(out)
        written.additions.extend(images.additions())
        written.warnings.extend([*images.warnings(), *neighbour_warnings(plan)])
        written.warnings.extend(swarm_warnings(members, texts))
    for name, text in files.items():
        (out / name).write_text(text, encoding="utf-8", newline="\n")
    for member in members:
        (out / f"shares/{member.name}.json").chmod(0o600)
    return written


def _claim(out: Path, overwrite: bool) -> None:
    """Make `out` ready. Overwriting removes only what `deploy` wrote, so results stay."""
    is_a_deployment = (out / _MARK).is_file() and (out / "scenario.toml").is_file()
    if overwrite and is_a_deployment:
        for path in (out / name for name in _WRITTEN):
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink(True)
        (out / "shares").mkdir()
    else:
        claim_empty(out, first="shares", replaceable="deployment" if is_a_deployment else "")
    (out / "shares").chmod(0o700)


def _place(plan: Plan, members: list[Service], assignments: list[str]) -> list[str]:
    """Return each service's address, with the user's NAME=HOST:PORT in place of the default."""
    # NAME is a service's or a player's. Topology and the coordinator come before the agents.
    positions = {name: 2 + index for index, name in enumerate(plan.game.names)}
    positions |= {member.name: position for position, member in enumerate(members)}
    addresses = [member.address for member in members]
    for assignment in assignments:
        name, _, address = assignment.rpartition("=")
        if name not in positions:
            hint = suggest(name, positions) if name else "Write NAME=HOST:PORT."
            raise InputError(f"--address {assignment}: no service is called {name!r}. {hint}")
        try:
            addresses[positions[name]] = "{}:{}".format(*split_address(address))
        except ValueError as error:
            raise InputError(f"--address {assignment}: {error}.") from None
    for position, address in enumerate(addresses):
        if address in addresses[:position]:
            raise InputError(f"--address: two services are at {address}. Give one another port.")
    return addresses
