# Written by `nashmesh deploy`. Run it with: docker compose up

x-locked-down: &locked-down
  user: "65532:65532"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true  # a planned crash is a real SIGKILL, which process 1 cannot send to itself

x-after-setup: &after-setup
  setup: {condition: service_completed_successfully}

x-service: &service
  <<: *locked-down
  image: ${NASHMESH_IMAGE:-nashmesh}-services:0.2.0
  pull_policy: never
  mem_limit: 512m
  networks: [mesh]
  dns_opt: ["timeout:1", "attempts:1"]
  depends_on: *after-setup

x-lab: &lab
  <<: *locked-down
  image: ${NASHMESH_IMAGE:-nashmesh}-lab:0.2.0
  pull_policy: never
  mem_limit: 2g
  network_mode: none

networks:
  mesh: {internal: true}

services:
  # Makes new keys, puts each share in its service's own volume, and exits. It is root, so that it
  # can hand those volumes to the services' user, and a folder in ./runs to the owner of that.
  setup:
    <<: *lab
    build:
      context: .
      target: lab
      args: [BASE_IMAGE]
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    command: [python3, -m, nashmesh, compose-setup, default]
    volumes:
      - ./docker-compose.yml:/host/docker-compose.yml:ro,z
      - ./runs:/host/runs:z
      - {type: volume, source: "verdict", target: /services/verdict}
      - {type: volume, source: "topology", target: /services/topology}
      - {type: volume, source: "coordinator", target: /services/coordinator}
      - {type: volume, source: "firm-01", target: /services/firm-01}
      - {type: volume, source: "firm-02", target: /services/firm-02}
      - {type: volume, source: "firm-03", target: /services/firm-03}
      - {type: volume, source: "firm-04", target: /services/firm-04}
      - {type: volume, source: "firm-05", target: /services/firm-05}
      - {type: volume, source: "firm-06", target: /services/firm-06}
      - {type: volume, source: "firm-07", target: /services/firm-07}
      - {type: volume, source: "firm-08", target: /services/firm-08}
      - {type: volume, source: "firm-09", target: /services/firm-09}
      - {type: volume, source: "firm-10", target: /services/firm-10}
      - {type: volume, source: "firm-11", target: /services/firm-11}
      - {type: volume, source: "firm-12", target: /services/firm-12}
      - {type: volume, source: "firm-13", target: /services/firm-13}
      - {type: volume, source: "firm-14", target: /services/firm-14}
      - {type: volume, source: "firm-15", target: /services/firm-15}
      - {type: volume, source: "firm-16", target: /services/firm-16}
      - {type: volume, source: "firm-17", target: /services/firm-17}
      - {type: volume, source: "firm-18", target: /services/firm-18}
      - {type: volume, source: "firm-19", target: /services/firm-19}
      - {type: volume, source: "firm-20", target: /services/firm-20}

  "topology":
    <<: *service
    build:
      context: .
      target: services
      args: [BASE_IMAGE]
    command: [python3, -m, nashmesh_topology, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "topology", target: /data}]
    restart: on-failure:3

  "coordinator":
    <<: *service
    command: [python3, -m, nashmesh_coordinator, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "coordinator", target: /data}]
    restart: on-failure:3

  "firm-01":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-01", target: /data}]
    restart: on-failure:3

  "firm-02":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-02", target: /data}]
    restart: on-failure:3

  "firm-03":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-03", target: /data}]
    restart: on-failure:3

  "firm-04":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-04", target: /data}]
    restart: on-failure:3

  "firm-05":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-05", target: /data}]
    restart: on-failure:3

  "firm-06":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-06", target: /data}]
    restart: on-failure:3

  "firm-07":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-07", target: /data}]
    restart: on-failure:3

  "firm-08":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-08", target: /data}]
    restart: on-failure:3

  "firm-09":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-09", target: /data}]
    restart: on-failure:3

  "firm-10":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-10", target: /data}]
    restart: on-failure:3

  "firm-11":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-11", target: /data}]
    restart: on-failure:3

  "firm-12":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-12", target: /data}]
    restart: on-failure:3

  "firm-13":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-13", target: /data}]
    restart: on-failure:3

  "firm-14":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-14", target: /data}]
    restart: on-failure:3

  "firm-15":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-15", target: /data}]
    restart: on-failure:3

  "firm-16":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-16", target: /data}]
    restart: on-failure:3

  "firm-17":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-17", target: /data}]
    restart: on-failure:3

  "firm-18":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-18", target: /data}]
    restart: on-failure:3

  "firm-19":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-19", target: /data}]
    restart: on-failure:3

  "firm-20":
    <<: *service
    command: [python3, -m, nashmesh_agent, /data/share.json, --out, /data]
    volumes: [{type: volume, source: "firm-20", target: /data}]
    restart: on-failure:3

  # Waits for the agents' results, gathers them in ./runs and checks them against the whole game.
  # It is root only until it has become the owner of ./runs.
  verdict:
    <<: *lab
    user: "0:0"
    cap_add: [SETUID, SETGID]
    command: [python3, -m, nashmesh, compose-verdict]
    depends_on: *after-setup
    volumes:
      - ./runs:/host/runs:z
      - {type: volume, source: "verdict", target: /services/verdict}
      - {type: volume, source: "topology", target: /services/topology, read_only: true}
      - {type: volume, source: "coordinator", target: /services/coordinator, read_only: true}
      - {type: volume, source: "firm-01", target: /services/firm-01, read_only: true}
      - {type: volume, source: "firm-02", target: /services/firm-02, read_only: true}
      - {type: volume, source: "firm-03", target: /services/firm-03, read_only: true}
      - {type: volume, source: "firm-04", target: /services/firm-04, read_only: true}
      - {type: volume, source: "firm-05", target: /services/firm-05, read_only: true}
      - {type: volume, source: "firm-06", target: /services/firm-06, read_only: true}
      - {type: volume, source: "firm-07", target: /services/firm-07, read_only: true}
      - {type: volume, source: "firm-08", target: /services/firm-08, read_only: true}
      - {type: volume, source: "firm-09", target: /services/firm-09, read_only: true}
      - {type: volume, source: "firm-10", target: /services/firm-10, read_only: true}
      - {type: volume, source: "firm-11", target: /services/firm-11, read_only: true}
      - {type: volume, source: "firm-12", target: /services/firm-12, read_only: true}
      - {type: volume, source: "firm-13", target: /services/firm-13, read_only: true}
      - {type: volume, source: "firm-14", target: /services/firm-14, read_only: true}
      - {type: volume, source: "firm-15", target: /services/firm-15, read_only: true}
      - {type: volume, source: "firm-16", target: /services/firm-16, read_only: true}
      - {type: volume, source: "firm-17", target: /services/firm-17, read_only: true}
      - {type: volume, source: "firm-18", target: /services/firm-18, read_only: true}
      - {type: volume, source: "firm-19", target: /services/firm-19, read_only: true}
      - {type: volume, source: "firm-20", target: /services/firm-20, read_only: true}

volumes:
  "verdict": {}
  "topology": {}
  "coordinator": {}
  "firm-01": {}
  "firm-02": {}
  "firm-03": {}
  "firm-04": {}
  "firm-05": {}
  "firm-06": {}
  "firm-07": {}
  "firm-08": {}
  "firm-09": {}
  "firm-10": {}
  "firm-11": {}
  "firm-12": {}
  "firm-13": {}
  "firm-14": {}
  "firm-15": {}
  "firm-16": {}
  "firm-17": {}
  "firm-18": {}
  "firm-19": {}
  "firm-20": {}
