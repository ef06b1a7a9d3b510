"""The live page, in a real browser, during a real run."""

import json
import re
import signal
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support.browser import opened
from tests.support.command import Command
from tests.support.harness import ENDLESS, small, wait_until

fetch = build_opener(ProxyHandler({})).open

SEEN = """(() => {
const all = (selector) => [...document.querySelectorAll(selector)];
return {
  status: all(".status")[0].textContent, round: all("output")[0].textContent,
  away: all("circle.away").map((node) => node.textContent), cut: all(".edges .cut").length,
  held: all(".holdings dl")[0].textContent, unknown: all(".holdings dl")[1].textContent,
  curve: all(".curves polyline")[0].points.length,
  hosts: [...new Set(
    performance.getEntriesByType("resource").map((e) => new URL(e.name).hostname))],
};
})()"""


def address_from(process):
    lines = iter(process.stderr.readline, "")
    return next(found[0] for line in lines if (found := re.search(r"http://\S+", line)))


@pytest.mark.usefixtures("browser")
def test_the_page_follows_a_run_through_a_crash_to_its_end(launch, tmp_path):
    scenario = small(network={"kind": "complete"}, run=ENDLESS | {"mode": "async", "period_ms": 40})
    scenario["game"]["players"][0]["offset"] = [7.654]
    scenario["faults"] = [{"kind": "crash", "agent": "p2", "start": 30}]
    run = launch.start(scenario, "processes", "--watch")
    with opened(address_from(run.launcher), tmp_path) as page:

        def seeing(condition):
            return wait_until(
                lambda: (seen := page.evaluate(SEEN)) and condition(seen) and seen, "the page"
            )

        crashed = seeing(lambda seen: seen["away"])
        later = seeing(lambda seen: seen["round"] != crashed["round"])
        page.evaluate('document.querySelectorAll("circle")[1].dispatchEvent(new Event("click"))')
        other = page.evaluate(SEEN)
        run.launcher.send_signal(signal.SIGINT)
        seeing(lambda seen: seen["status"] == "interrupted")
    run.finish("interrupted")

    assert (crashed["status"], crashed["away"], crashed["cut"]) == ("running", ["p2"], 6)
    assert (later["curve"] > 10, later["hosts"]) == (True, ["127.0.0.1"])
    assert "7.654" in later["held"]
    assert "7.654" not in other["held"] + other["unknown"]
    assert "hears p0, p2, p3" in other["held"]


def test_watch_waits_for_a_run_changes_nothing_and_answers_only_at_its_address(launch, tmp_path):
    with Command("watch", tmp_path) as watcher:
        address = address_from(watcher)
        assert json.load(fetch(f"{address}state"))["status"] == "waiting"
        run = launch.simulate(small())
        before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
        last = wait_until(
            lambda: (s := json.load(fetch(f"{address}state"))).get("isOver") and s, "the end"
        )
        with pytest.raises(HTTPError, match="404"):
            fetch(f"{address.rsplit('/', 2)[0]}/state")
        watcher.send_signal(signal.SIGINT)
        watcher.communicate()

    assert address.startswith("http://127.0.0.1:")
    assert (last["status"], last["run"]["frames"][-1]["round"]) == (
        "converged",
        run.summary["rounds"],
    )
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before
    assert watcher.returncode == 0
