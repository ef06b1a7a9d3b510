"""The report, as a browser shows it."""

import json

import pandas as pd
import pytest

from nashmesh.report.page import write_report
from tests.support import oracle
from tests.support.browser import opened
from tests.support.harness import lopsided_schedule, nashmesh, quadratic, small, wait_until

AWKWARD = [
    "</script><script>document.title='hacked'</script>",
    "<img src=x> & $a_$",
    "=1+1",
    "_北京",
]

# Moves the first slider to its end, points at a cell, and gives what the page then shows.
PROBE = """(() => {
if (document.readyState !== "complete") return null;
const root = document.querySelector(".explorer"), slider = root.querySelector("input");
const texts = (selector) => [...document.querySelectorAll(selector)].map((e) => e.textContent);
const move = (place) => [slider.value = place, slider.dispatchEvent(new Event("input"))];
move(25);
const cut = root.querySelectorAll(".edges .cut").length;
move(slider.max);
root.querySelectorAll(".beliefs rect")[1].dispatchEvent(new Event("pointerenter"));
return {
  title: document.title, first: document.body.firstElementChild.className,
  statuses: texts(".status"), cut,
  round: texts("output")[0], edges: root.querySelectorAll(".edges path:not(.cut)").length,
  names: [...root.querySelectorAll("circle title")].map((e) => e.textContent),
  readout: texts(".readout")[0], images: document.images.length, labels: texts("svg text"),
  fetched: performance.getEntriesByType("resource").length,
};
})()"""


@pytest.mark.usefixtures("browser")
def test_the_page_works_offline_and_awkward_names_stay_text(launch, tmp_path):
    scenario = small(network=lopsided_schedule(4), run={"tol": 0, "max_rounds": 43})
    scenario["faults"] = [
        {"kind": "crash", "agent": "p2", "start": 5, "stop": 15},
        {"kind": "partition", "groups": [["p0"]], "start": 20, "stop": 30},
    ]
    renamed = json.dumps(scenario)
    for index, name in enumerate(AWKWARD):
        renamed = renamed.replace(f'"p{index}"', json.dumps(name))
    good = launch.simulate(json.loads(renamed))
    bad = launch.simulate({"game": quadratic([[2, 1], [1, 2]], [1, 1]), "algorithm": {"step": 9}})
    page, export = tmp_path / "page.html", tmp_path / "export"
    result = nashmesh("report", good.folder, bad.folder, "--out", page, "--export", export)
    # Whether the exported figures can show 北京 depends on the fonts that are installed.
    complaints = [line for line in result.stderr.splitlines() if "matplotlibrc" not in line]
    assert (result.returncode, complaints) == (0, [])

    series = pd.read_csv(next(export.glob("000-*-series.csv")))
    assert series["residual"].iloc[-1] == pytest.approx(good.summary["residual"])
    assert "'=1+1[0]" in series.columns
    assert (export / "convergence-rounds.pdf").read_bytes().startswith(b"%PDF")

    with opened(page.as_uri(), tmp_path) as shown:
        seen = wait_until(lambda: shown.evaluate(PROBE), "the page")
    assert seen["cut"] == sum(0 in edge for edge in oracle.edges(scenario, 25)) > 0
    assert (seen["first"], seen["statuses"]) == ("verdict exit-0", ["completed", "diverged"])
    assert (seen["round"], seen["edges"]) == ("round 43", len(oracle.edges(scenario, 43)))
    assert seen["names"] == AWKWARD
    assert seen["readout"].startswith(f"{AWKWARD[0]} believes that {AWKWARD[1]} plays ")
    assert (seen["title"].startswith("nashmesh"), seen["images"], seen["fetched"]) == (True, 0, 0)
    assert {"crash window", f"(diverged) {bad.folder.name}", "_北京", "payload bytes"} <= set(
        seen["labels"]
    )


@pytest.mark.slow
def test_the_report_of_a_long_run_is_small_and_overwrites_only_reports(launch, tmp_path):
    run = launch("paper", "matrix", "--set=run.tol=0", status="completed")
    write_report([run.folder], tmp_path / "page.html", None)

    assert run.summary["rounds"] == 100_000
    assert (tmp_path / "page.html").stat().st_size < 5_000_000
    assert "market prices" in (tmp_path / "page.html").read_text()
    assert nashmesh("report", run.folder, "--out", run.folder / "summary.json").returncode == 2
