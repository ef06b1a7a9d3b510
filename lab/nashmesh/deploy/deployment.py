"""`nashmesh deploy`: a folder with all that it takes to run a scenario elsewhere."""

from pathlib import Path
from typing import NamedTuple

from nashmesh.deploy.compose import compose_file
from nashmesh.deploy.image import REQUIREMENTS, Images, copy_packages, dockerfile, dockerignore
from nashmesh.deploy.limits import neighbour_warnings, swarm_warnings
from nashmesh.deploy.services import Service, services
from nashmesh.deploy.stack import stack_file
from nashmesh.errors import InputError, suggest
from nashmesh.limits import MAX_PROCESS_AGENTS
from nashmesh.paths import claim_empty
from nashmesh.plan.plan import Plan
from nashmesh.plan.wiring import share_files
from nashmesh_core.protocol.addresses import split_address


class Written(NamedTuple):
    default_addresses: list[str]
    """Of the services that were given none."""
    additions: list[str]
    """What the image has for the players' code, in words."""
    warnings: list[str]


def admit(agents: int) -> None:
    if agents > MAX_PROCESS_AGENTS:
        raise InputError(
            f"A deployment takes at most {MAX_PROCESS_AGENTS} agents. Use the virtual engine."
        )


def write_deployment(
    plan: Plan, out: Path, bundled_name: str | None, addresses: list[str]
) -> Written:
    """With addresses, as NAME=HOST:PORT, it is for starting by hand and has no container files."""
    images = None if addresses else Images.needed_by(plan)
    members = services(plan)
    places = _place(plan, members, addresses)
    texts = share_files(plan, places, encrypt=True)

    claim_empty(out, first="shares")
    (out / "shares").chmod(0o700)
    files = {
        f"shares/{member.name}.json": text for member, text in zip(members, texts, strict=True)
    }
    files["shares/.gitignore"] = "# Secret keys.\n*\n"
    files["scenario.toml"] = plan.scenario.to_toml()
    written = Written([member.address for member in members if member.address in places], [], [])
    if images is not None:
        files["docker-compose.yml"] = compose_file(members, images, bundled_name)
        files["stack.yml"] = stack_file(members, images)
        files["Dockerfile"] = dockerfile(images)
        files[".dockerignore"] = dockerignore(images)
        if images.needs.requirements:
            files[REQUIREMENTS] = "".join(f"{line}\n" for line in images.needs.requirements)
        copy_packages(images, out)
        written.additions.extend(images.additions())
        written.warnings.extend([*neighbour_warnings(plan), *swarm_warnings(members, texts)])
    for name, text in files.items():
        (out / name).write_text(text, encoding="utf-8", newline="\n")
    for member in members:
        (out / f"shares/{member.name}.json").chmod(0o600)
    return written


def _place(plan: Plan, members: list[Service], assignments: list[str]) -> list[str]:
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
