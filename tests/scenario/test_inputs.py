"""Tables and networks as people save them."""

import codecs
import shutil

import networkx as nx
import pytest

from nashmesh.errors import InputError
from nashmesh.plan.plan import load_plan
from nashmesh.scenario.files.networks import read_network
from nashmesh.scenario.keys.games import FirmRow
from nashmesh.scenario.loading import Source
from nashmesh.scenario.records import read_records
from tests.support.harness import REPOSITORY

EXAMPLE = REPOSITORY / "examples/markets"
FIRMS = (EXAMPLE / "firms.csv").read_text(encoding="utf-8")
CONTINENTAL = FIRMS.replace(",", ";").replace(".", ",")
NAMES = ["a", "b", "c", "d"]
RING = [[["a", "b"], ["b", "c"], ["c", "d"], ["d", "a"]]]


def saved(tmp_path, content, name="table.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + FIRMS.replace("\n", "\r\n").encode(),
        FIRMS.replace(",", "\t").encode("utf-16"),
        CONTINENTAL,
        FIRMS.replace("ü", "u\u0308"),
        "sep=;\n" + CONTINENTAL,
        "Costs, 2026;;;;\n;;;;\n" + CONTINENTAL.replace("\n", "\n\n") + ";;;;\n",
        FIRMS.replace("quadratic_cost", " Quadratic Cost").replace("firm", "FIRM"),
        FIRMS.replace("1.25", '"1,25"').replace(",north", ", north "),
        FIRMS.replace("\n", ",checked\n"),
    ],
)
def test_a_table_reads_like_the_clean_one(tmp_path, content):
    firms = read_records(FirmRow, saved(tmp_path, content), None)
    assert firms == read_records(FirmRow, EXAMPLE / "firms.csv", None)
    assert firms[0] == FirmRow(
        firm="Müller", market="north", capacity=4, quadratic_cost=0.5, linear_cost=1.25
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FIRMS.encode("cp1252"), 'line 2: .*encoding = "cp1252"'),
        (FIRMS.replace("1.25", '"1,250"'), "line 2: '1,250' is ambiguous"),
        (CONTINENTAL.replace(";5;", ";5.000;"), "line 4: '5.000' is ambiguous"),
        (FIRMS.replace("1.25", "1,25"), "line 2: has a cell under no heading"),
        (FIRMS.replace("1.25", "n/a"), "line 2: 'n/a' is not a plain number"),
        (FIRMS.replace(",0.6,", ",-0.6,"), "line 4: quadratic_cost: should be at least 0"),
        (FIRMS.replace(",0.6,", ",,"), "line 4: has no quadratic_cost"),
        (FIRMS.replace("linear_cost", "cost"), "line 1: the header has no column 'linear_cost'"),
        (FIRMS.replace("capacity", "capacty"), "line 1: .*Did you mean 'capacity'"),
        ("\n", "is empty"),
        (b"PK\x03\x04", "Save the sheet as CSV"),
    ],
)
def test_a_table_that_cannot_be_read_for_sure_names_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        read_records(FirmRow, saved(tmp_path, content), None)


def test_a_named_code_page_is_read(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    saved(tmp_path, CONTINENTAL.encode("cp1252"), "firms.csv")
    plan = load_plan(Source(str(tmp_path / "markets.toml"), {"game.encoding": "cp1252"}))
    assert plan.agents == load_plan(Source(str(EXAMPLE / "markets.toml"))).agents


@pytest.mark.parametrize(
    "content",
    [
        "sender,receiver\na,b\nb,c\nc,d\nd,a\n",
        "My ring\nTarget;Weight;Source\nb;1;a\nc;1;b\nd;1;c\na;1;d\n",
        "# from networkx\na b {}\nb c {}\nc  d {}\nd a {}\n",
        "1 2\n2 3\n3 4\n4 1",
        "0,1\n1,2\n2,3\n3,0",
        "0 1 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0\n",
        ",d,c,b,a\na,0,0,1,0\nb,0,0.5,0,0\nc,1,,,\nd,0,0,0,1\n",
        "a,b,c,d\n0,1,0,0\n0,0,1,0\n0,0,0,1\n1,0,0,0\n",
        "0,a,b\n0,b,c\n0,c,d\n0,d,a\n",
    ],
)
def test_a_ring_in_every_tabular_form(tmp_path, content):
    assert read_network(saved(tmp_path, content), "auto", None, NAMES).graphs == RING


@pytest.mark.parametrize("cell", ["", "#N/A", "nan", "-0.5", "7"])
def test_a_bad_weight_is_named_by_its_line_if_weights_are_asked_for(tmp_path, cell):
    path = saved(tmp_path, f"source,target,weight\na,b,0.5\nb,a,{cell}\n")
    assert read_network(path, "auto", None, ["a", "b"]).graphs == [[["a", "b"], ["b", "a"]]]
    with pytest.raises(InputError, match="line 3: the weight should be"):
        read_network(path, "auto", None, ["a", "b"], needs_weights=True)


def test_a_contact_trace_keeps_its_silent_rounds(tmp_path):
    path = saved(tmp_path, "round,sender,receiver\n3,b,a\n1,a,b\n")
    assert read_network(path, "auto", None, NAMES).graphs == [[], [["a", "b"]], [], [["b", "a"]]]


def test_graphml_directed_undirected_and_timed(tmp_path):
    def read(graph):
        nx.write_graphml(graph, tmp_path / "net.graphml")
        return read_network(tmp_path / "net.graphml", "auto", None, NAMES).graphs

    assert read(nx.cycle_graph(4, nx.DiGraph)) == RING
    assert read(nx.Graph([("a", "b")])) == [[["a", "b"], ["b", "a"]]]
    assert read(nx.DiGraph([("a", "b", {"round": 1})])) == [[], [["a", "b"]]]


def test_a_table_that_could_be_two_things_asks_for_the_format(tmp_path):
    path = saved(tmp_path, "0,1\n1,0\n")
    with pytest.raises(InputError, match=r"network\.format"):
        read_network(path, "auto", None, ["a", "b"])
    assert read_network(path, "matrix", None, ["a", "b"]).graphs == [[["a", "b"], ["b", "a"]]]


def test_radio_links_are_one_way_only_when_ranges_differ():
    def one_way_links(ranges):
        plan = load_plan(Source(overrides={"network.kind": "radio", "network.range": ranges}))
        graphs = [set(map(tuple, graph)) for graph in plan.topology.network.graphs]
        assert graphs[0] != graphs[10]
        return sum((to, sender) not in graph for graph in graphs for sender, to in graph)

    assert one_way_links(0.4) == 0 < one_way_links([0.2, 0.6])
