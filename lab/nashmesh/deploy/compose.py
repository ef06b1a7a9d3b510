"""Writes the Compose file of a deployment, for Compose v2 and for docker-compose 1.29.

The `setup` container runs first, and gives each service (topology, coordinator or agent) its share:
its own part of the scenario, with its keys. Each service then runs in a container that sees only
its own volume. The `verdict` container reads all the volumes, and checks the result.
"""

from textwrap import indent

from nashmesh.deploy.image import Images
from nashmesh.deploy.services import USER_ID, Service


def _head(images: Images) -> str:
    return f"""\
# Written by `nashmesh deploy`. Run it with: docker compose up

x-locked-down: &locked-down
  user: "{USER_ID}:{USER_ID}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true  # a planned crash is a real SIGKILL, which process 1 cannot send to itself

x-after-setup: &after-setup
  setup: {{condition: service_completed_successfully}}

x-service: &service
  <<: *locked-down
  image: {images.name("services")}
  pull_policy: never
  mem_limit: 512m
  networks: [mesh]
  dns_opt: ["timeout:1", "attempts:1"]
  depends_on: *after-setup

x-lab: &lab
  <<: *locked-down
  image: {images.name("lab")}
  pull_policy: never
  mem_limit: 2g
  network_mode: none

networks:
  mesh: {{internal: true}}
"""


def compose_file(services: list[Service], images: Images, bundled_name: str | None) -> str:
    """Return a file that runs the bundled scenario, or else the scenario.toml beside it."""
    blocks = [_setup(services, bundled_name), *map(_service, services), _verdict(services)]
    volumes = "".join(f'  "{name}": {{}}\n' for name in ["verdict", *(s.name for s in services)])
    body = indent("\n".join(blocks), "  ")
    return f"{_head(images)}\nservices:\n{body}\nvolumes:\n{volumes}"


def mount(volume: str, target: str, is_read_only: bool = False) -> str:
    """Write a mount in the long form: in the short a:/data, volume a reads as a Windows drive."""
    mode = ", read_only: true" if is_read_only else ""
    return f'{{type: volume, source: "{volume}", target: {target}{mode}}}'


def _build(target: str) -> str:
    return f"""\
  build:
    context: .
    target: {target}
    args: [BASE_IMAGE]
"""


def _setup(services: list[Service], bundled_name: str | None) -> str:
    scenario = "" if bundled_name else "    - ./scenario.toml:/host/scenario.toml:ro,z\n"
    return f"""\
# Makes new keys, puts each share in its service's own volume, and exits. It is root, so that it
# can hand those volumes to the services' user, and a folder in ./runs to the owner of that.
setup:
  <<: *lab
{_build("lab")}\
  user: "0:0"
  cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
  command: [python3, -m, nashmesh, compose-setup, {bundled_name or "/host/scenario.toml"}]
  volumes:
    - ./docker-compose.yml:/host/docker-compose.yml:ro,z
{scenario}\
{_lab_mounts(services, is_read_only=False)}"""


def _verdict(services: list[Service]) -> str:
    return f"""\
# Waits for the agents' results, gathers them in ./runs and checks them against the whole game.
# It is root only until it has become the owner of ./runs.
verdict:
  <<: *lab
  user: "0:0"
  cap_add: [SETUID, SETGID]
  command: [python3, -m, nashmesh, compose-verdict]
  depends_on: *after-setup
  volumes:
{_lab_mounts(services, is_read_only=True)}"""


def _lab_mounts(services: list[Service], is_read_only: bool) -> str:
    """Return the mounts of `setup` and `verdict`, which both run the lab's image."""
    mounts = ["./runs:/host/runs:z", mount("verdict", "/services/verdict")]  # z is for SELinux
    mounts += [
        mount(service.name, f"/services/{service.name}", is_read_only) for service in services
    ]
    return "".join(f"    - {line}\n" for line in mounts)


def _service(service: Service) -> str:
    # One service builds the image for all: Compose would otherwise build it once for each.
    return f"""\
"{service.name}":
  <<: *service
{_build("services") if service.role == "topology" else ""}\
  command: [python3, -m, nashmesh_{service.role}, /data/share.json, --out, /data]
  volumes: [{mount(service.name, "/data")}]
  restart: on-failure:{service.restarts}
"""
