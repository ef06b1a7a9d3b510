"""A run across hosts, with faults that nashmesh injects beside faults made outside it.

    python -m tests.long.hosts    # as root, with iproute2 and nftables

Each service has a network namespace and an address of its own, and the links have keys. The only
way between them is a delay line in this process, so no packet reaches any other network.
"""

import fcntl
import heapq
import json
import os
import select
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import numpy as np
import tomli_w

from tests.support import oracle
from tests.support.harness import logged_round, nashmesh, small, wait_until

ROLES = {f"p{index}": "agent" for index in range(4)} | {r: r for r in ("topology", "coordinator")}
ADDRESSES = {name: f"10.77.0.{number}" for number, name in enumerate(ROLES, 1)}
LOSS, DELAY_MS, CUT_S, PERIOD_MS = 0.05, 20, 10, 10
CUT_FROM, LONGEST_S = 10, 600
_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


class Hosts:
    def __init__(self, stack, delay_ms):
        self._stack, self._delay_s, self._prefix = stack, delay_ms / 1000, uuid.uuid4().hex[:8]
        self._devices = {socket.inet_aton(ADDRESSES[name]): self._add(name) for name in ROLES}
        self._is_over = threading.Event()
        (line := threading.Thread(target=self._carry)).start()
        stack.callback(line.join)
        stack.callback(self._is_over.set)

    def inside(self, name, *command):
        return ["ip", "netns", "exec", self._prefix + name, *map(str, command)]

    def drop(self, name, condition):
        """In place of what that host dropped before. None drops nothing."""
        rule = f"{condition} drop;" if condition else ""
        table = f"table ip faults {{ chain in {{ type filter hook input priority 0; {rule} }}; }}"
        subprocess.run(
            self.inside(name, "nft", "-f-"),
            input=f"flush ruleset\n{table}\n",
            text=True,
            check=True,
        )

    def _add(self, name):
        space, device = self._prefix + name, self._prefix + ADDRESSES[name][-1]
        subprocess.run(["ip", "netns", "add", space], check=True)
        self._stack.callback(subprocess.run, ["ip", "netns", "delete", space])
        descriptor = os.open("/dev/net/tun", os.O_RDWR)
        self._stack.callback(os.close, descriptor)
        fcntl.ioctl(
            descriptor, _TUNSETIFF, struct.pack("16sH", device.encode(), _TUN_WITHOUT_HEADER)
        )
        for command in (
            f"link set {device} netns {space}",
            f"-n {space} address add {ADDRESSES[name]}/24 dev {device}",
            f"-n {space} link set {device} up",
        ):
            subprocess.run(["ip", *command.split()], check=True)
        return descriptor

    def _carry(self):
        under_way, order = [], count()
        while not self._is_over.is_set():
            wait_s = max(0, under_way[0][0] - time.monotonic()) if under_way else 0.1
            for device in select.select([*self._devices.values()], [], [], wait_s)[0]:
                packet = os.read(device, 2**16)
                if packet[0] >> 4 == 4 and packet[16:20] in self._devices:
                    heapq.heappush(
                        under_way, (time.monotonic() + self._delay_s, next(order), packet)
                    )
            while under_way and under_way[0][0] <= time.monotonic():
                packet = heapq.heappop(under_way)[2]
                os.write(self._devices[packet[16:20]], packet)


def run(mode, injected=None, loss=0.0, delay_ms=0, is_cut=False):
    scenario = small(4, network={"kind": "complete"}, faults=[injected] * bool(injected))
    scenario["run"] = {"mode": mode, "period_ms": PERIOD_MS, "timeout_s": 120}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "game.toml").write_text(tomli_w.dumps(scenario))
        places = [f"--address={name}={address}:7000" for name, address in ADDRESSES.items()]
        assert nashmesh("deploy", "game.toml", "--out=out", *places, cwd=folder).returncode == 0
        hosts, services = Hosts(stack, delay_ms), []
        for name, role in ROLES.items():
            hosts.drop(
                name, loss and role == "agent" and f"numgen random mod 1000 < {1000 * loss:.0f}"
            )
            arguments = [f"out/shares/{name}.json", f"--out=out/results/{name}"]
            command = hosts.inside(name, sys.executable, "-m", f"nashmesh_{role}", *arguments)
            services.append(
                stack.enter_context(
                    subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
                )
            )
            stack.callback(services[-1].kill)
        if is_cut:
            cut(hosts, folder / "out/results/coordinator/trace.csv")
        assert [service.wait(LONGEST_S) for service in services] == [0] * len(ROLES)
        summary = json.loads(nashmesh("collect", "out", "--out=run", "--json", cwd=folder).stdout)
        assert summary["status"] == "converged", summary["message"]
        x = np.concatenate([*summary["x"].values()])
        assert np.abs(x - oracle.equilibrium(scenario["game"])).max() < 1e-7
        for check in ("audit", "replay"):
            assert nashmesh(check, "run", cwd=folder).returncode == 0
        return summary


def cut(hosts, trace):
    """The first two agents from the other two."""
    sides = {"p0": ["p2", "p3"], "p1": ["p2", "p3"], "p2": ["p0", "p1"], "p3": ["p0", "p1"]}
    wait_until(lambda: logged_round(trace) >= CUT_FROM, "the run to be under way")
    for name, others in sides.items():
        hosts.drop(name, f"ip saddr {{ {', '.join(ADDRESSES[other] for other in others)} }}")
    time.sleep(CUT_S)  # the length of the fault
    for name in sides:
        hosts.drop(name, None)


def main():
    stop = CUT_FROM + CUT_S * 1000 // PERIOD_MS
    partition = {"kind": "partition", "groups": [["p0", "p1"]], "start": CUT_FROM, "stop": stop}
    cases = {
        "no fault": {},
        "loss, injected": {"injected": {"kind": "loss", "probability": LOSS}},
        "loss, real": {"loss": LOSS},
        "delay, injected": {"injected": {"kind": "delay", "ms": DELAY_MS}},
        "delay, real": {"delay_ms": DELAY_MS},
        "cut, injected": {"injected": partition},
        "cut, real": {"is_cut": True, "delay_ms": 3},  # or lock-step would end before the cut
    }
    for mode in ("sync", "async"):
        clean = None
        for title, keys in cases.items():
            summary = run(mode, **keys)
            clean, links = clean or summary, summary["links"]
            if mode == "sync" and "real" in title:
                assert summary["x"] == clean["x"], "a real fault changed a number in lock-step"
            sent, received = (sum(link[key] for link in links) for key in ("sent", "received"))
            print(
                f"{mode:6}{title:17}{summary['rounds']:6,} rounds {summary['seconds']:5.1f} s, "
                f"{1 - received / sent:4.0%} not received; delay: mean "
                f"{np.mean([link['delay_mean_ms'] for link in links]):.0f} ms, longest "
                f"{max(link['delay_max_ms'] for link in links):,.0f} ms",
                flush=True,
            )


if __name__ == "__main__":
    main()
