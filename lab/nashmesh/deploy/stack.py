"""Writes the Docker Swarm stack of a deployment.

A service's share (the file with its part of the scenario) is a secret that only it is given.
"""

from nashmesh.deploy.compose import mount
from nashmesh.deploy.image import Images
from nashmesh.deploy.services import USER_ID, Service


def stack_file(services: list[Service], images: Images) -> str:
    secrets = "".join(f'  "{s.name}": {{file: ./shares/{s.name}.json}}\n' for s in services)
    volumes = "".join(f'  "{service.name}": {{}}\n' for service in services)
    return f"""\
# Written by `nashmesh deploy`. Run it with: docker stack deploy -c stack.yml NAME
version: "3.8"

x-service: &service
  image: {images.name("services")}
  user: "{USER_ID}:{USER_ID}"
  read_only: true
  cap_drop: [ALL]
  init: true
  networks: [mesh]

networks:
  mesh: {{driver: overlay, internal: true}}

services:
{"".join(map(_service, services))}\
secrets:
{secrets}
volumes:
{volumes}"""


def _service(service: Service) -> str:
    return f"""\
  "{service.name}":
    <<: *service
    command: [python3, -m, nashmesh_{service.role}, /run/secrets/share.json, --out, /data]
    secrets: [{{source: "{service.name}", target: share.json}}]
    volumes: [{mount(service.name, "/data")}]
    deploy:
      endpoint_mode: dnsrr
      restart_policy: {{condition: on-failure, delay: 0s, max_attempts: {service.restarts}}}
      resources: {{limits: {{memory: 512M}}}}

"""
