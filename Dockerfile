# Written by `nashmesh deploy`.
ARG BASE_IMAGE=python:3.13-slim

# What the agents run. It leaves out the lab, and with it every game, scenario and seed.
FROM ${BASE_IMAGE} AS services
ENV PYTHONPATH=/opt/nashmesh PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1
RUN python3 -m pip install --no-cache-dir --target /opt/nashmesh \
    "msgpack>=1.0" "networkx>=3.4" "numpy>=2.0" "pyzmq>=26" "uvloop>=0.21"
COPY core/nashmesh_core /opt/nashmesh/nashmesh_core
COPY agent/nashmesh_agent /opt/nashmesh/nashmesh_agent
COPY topology/nashmesh_topology /opt/nashmesh/nashmesh_topology
COPY coordinator/nashmesh_coordinator /opt/nashmesh/nashmesh_coordinator
RUN python3 -m compileall -q /opt/nashmesh/nashmesh* && chmod -R a+rX /opt/nashmesh/nashmesh*
RUN install -d -o 65532 -g 65532 /data
USER 65532:65532

# What deals the shares before a run, and checks the result after it.
FROM services AS lab
USER 0
RUN python3 -m pip install --no-cache-dir --target /opt/nashmesh \
    "pydantic>=2.7" "rich>=13.7" "tomli-w>=1.0" "typer>=0.16"
COPY lab/nashmesh /opt/nashmesh/nashmesh
RUN python3 -m compileall -q /opt/nashmesh/nashmesh* && chmod -R a+rX /opt/nashmesh/nashmesh*
USER 65532:65532
