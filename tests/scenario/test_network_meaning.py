"""What a network's file is taken to mean, and what the user is told of that."""

import networkx as nx
import numpy as np
import pytest

import nashmesh as nm
from nashmesh.errors import InputError
from nashmesh.plan.plan import load_plan
from nashmesh.scenario.loading import Source
from nashmesh_topology.graphs import GraphSequence
from tests.support.files import network, saved
from tests.support.harness import actions, nashmesh

RING = {("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")}
IN_TURN = [{edge} for edge in sorted(RING)]
BACKWARDS = {edge[::-1] for edge in RING}
W = "0.6,0,0,0.4\n0.2,0.8,0,0\n0,0.5,0.5,0\n0,0,0.1,0.9"


def listed(header, line):
    return "\n".join([header, *(line.format(k=k, a=a, b=b) for k, ((a, b),) in enumerate(IN_TURN))])


@pytest.mark.parametrize(
    "content",
    [
        "sender,receiver\na,b\nb,c\nc,d\nd,a\n",
        "My ring\nTarget;Weight;Source\nb;1;a\nc;1;b\nd;1;c\na;1;d\n",
        "# from networkx\na b {}\nb c {}\nc  d {}\nd a {}\n",
        "1 2\n2 3\n3 4\n4 1",
        "0,1\n1,2\n2,3\n3,0",
        "0 1 1\n1 2 1\n2 3 1\n3 0 1",
        "src,dst\n0.0,1.0\n1.0,2.0\n2,3.0\n3.0,0",
        "EndNodes_1,EndNodes_2\nn2,n9\nn9,n10\nn10,n11\nn11,n2",
        "caller,callee\n5,70\n70,100\n100,2000\n2000,5",
        "source,target,weight\nA,B,1\nB,C,1\nC,D,1\nD,A,1\nA,C,0",
        "0 1 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0\n",
        "0 9 inf inf\ninf 0 9 inf\nnan inf 0 9\n9 inf inf 0\n",
        ",d,c,b,a\na,0,0,1,0\nb,0,0.5,0,0\nc,1,,,\nd,0,0,0,1\n",
        "a,b,c,d\nFalse,True,False,False\n0,0,TRUE,0\n0,0,0,1\n1,0,0,0\n",
        '"","V1","V2","V3","V4"\n"1",0,1,0,0\n"2",0,0,1,0\n"3",0,0,0,1\n"4",1,0,0,0',
        '"a" "b" "c" "d"\n"a" 0 1 0 0\n"b" 0 0 1 0\n"c" 0 0 0 1\n"d" 1 0 0 0',
        "0,a,b\n0,b,c\n0,c,d\n0,d,a\n",
        "ego,alter\na,b\nb,c\nc,d\nd,a",
        "recipient,sender\n2,1\n3,2\n4,3\n1,4",
        "year,ego,alter\n2000,1,2\n2000,2,3\n2001,3,4\n2002,4,1",
        ",0,1\n0,1,2\n1,2,3\n2,3,4\n3,4,1",
        '"V1" "V2"\n"1" "a" "b"\n"2" "b" "c"\n"3" "c" "d"\n"4" "d" "a"',
        '"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n"3" "c" "d"\n"4" "d" "a"',
        "4 4\n0 1\n1 2\n2 3\n3 0",
        '{"graph": {"nodes": {"a": {}, "b": {}, "c": {}, "d": {}}, "edges": [["a", "b"],'
        '["b", "c"], ["c", "d"], ["d", "a"]]}}',
    ],
)
@pytest.mark.parametrize("is_sized", [True, False])
def test_a_ring_in_every_tabular_form(tmp_path, content, is_sized):
    graphs, notes = network(saved(tmp_path, content), is_sized=is_sized)
    assert (graphs, notes.warnings) == ([RING], [])


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (listed("timestamp,source,target", "{k},{a},{b}"), {}),
        (listed("from to step", "{a} {b} {k}"), {}),
        (listed("# source target round", "{a} {b} {k}"), {}),
        (listed("", "{a} {b} {{'time': {k}}}"), {}),
        (listed("", "17000000{k}5 {a} {b} MED ADM"), {"round_s": 10}),
        (listed("", "{a} {b} 17000000{k}5"), {"round_s": 10}),
        (listed("% asym", "{a} {b} 1 0.{k}"), {"round_s": 0.1}),
        (listed("u,v,date", "{a},{b},2026-01-31 0{k}:30:00"), {"round_s": 3600}),
        (listed("", "{b} x {k} {a}"), {"columns": ["receiver", "", "round", "sender"]}),
        (
            listed("p,q,n", "{b},{a},{k}"),
            {"columns": {"sender": "q", "receiver": "p", "round": "n"}},
        ),
    ],
)
def test_a_trace_in_every_form(tmp_path, content, keys):
    graphs, notes = network(saved(tmp_path, content), **keys)
    assert (graphs, notes.warnings) == (IN_TURN, [])


def test_a_contact_trace_keeps_its_silent_rounds(tmp_path):
    path = saved(tmp_path, "round,sender,receiver\n4,b,a\n2,a,b\n")
    assert network(path, "ab")[0] == [set(), set(), {("a", "b")}, set(), {("b", "a")}]


@pytest.mark.parametrize(
    ("content", "kept", "keys", "settled"),
    [
        (W, [BACKWARDS], {"rows": "hear"}, [RING]),
        (
            "1 2 2\n2 3 4\n3 4 1\n4 1 3\n1 2 3",
            [set(), {("b", "c")}, {("c", "d")}, {("d", "a")}, {("a", "c")}],
            {"columns": ["sender", "receiver", "weight"]},
            [RING],
        ),
        (listed("", "{k},{a},{b}"), IN_TURN, {"columns": ["", "sender", "receiver"]}, [RING]),
        (
            listed("source,target,time", "{a},{b},9").replace("b,9", "b,0"),
            [{("a", "b")}, *[set()] * 8, RING - {("a", "b")}],
            {"columns": {}},
            [RING],
        ),
        (
            "1 2 -1\n2 3 0\n3 4 -1\n4 1 -1\n4 2 -1",
            [RING - {("b", "c")} | {("d", "b")}],
            {"columns": ["sender", "receiver"]},
            [RING | {("d", "b")}],
        ),
        (
            "a;b;c\nb;c;d\nc;d;a\nd;a;b",
            [RING],
            {"format": "adjlist"},
            [RING | {("a", "c"), ("c", "a"), ("b", "d"), ("d", "b")}],
        ),
        (listed("k,from,to", "1,{a},{b}"), [set(), RING], {"round_s": 1}, [RING]),
    ],
)
def test_of_two_readings_the_first_is_kept_and_the_key_for_the_other_is_named(
    tmp_path, content, kept, keys, settled
):
    graphs, notes = network(path := saved(tmp_path, content))
    ((key, value),) = keys.items()
    assert graphs == kept
    assert f"network.{key} = {value!r}".replace("'", '"') in notes.warnings[0]
    graphs, notes = network(path, **keys)
    assert (graphs, notes.warnings) == (settled, [])


def test_pandas_header_of_numbers_is_not_taken_for_an_edge_in_silence(tmp_path):
    path, columns = saved(tmp_path, "0,1\n1,2\n2,3\n3,4\n4,1"), {"sender": "0", "receiver": "1"}
    assert "pandas' header" in network(path, "abcde")[1].warnings[0]
    assert network(path, columns=columns)[0] == [RING]


def test_a_network_that_is_read_already_can_be_turned_but_not_read_anew(tmp_path):
    plan = load_plan(Source(overrides={"network.path": str(saved(tmp_path, "a b\nb c\nc a"))}))
    stored = str(saved(tmp_path, plan.scenario.to_toml(), "scenario.toml"))
    assert (
        len(load_plan(Source(stored, {"network.directed": False})).topology.network.graphs[0]) == 6
    )
    with pytest.raises(InputError, match=r"network\.rows: .*Give network.path too"):
        load_plan(Source(stored, {"network.rows": "hear"}))


def test_w_as_the_paper_writes_it_mixes_as_the_paper_does(tmp_path):
    keys = {"network.path": str(saved(tmp_path, W)), "network.weights": "given"}
    graphs = GraphSequence(load_plan(Source(overrides=keys)).topology.network)
    told, written = (
        graphs.edge_weights(0, graphs.stack(0, 1))[0],
        np.loadtxt(W.split(), delimiter=","),
    )
    assert (written - np.diag(written.diagonal()) == told.T).all()


@pytest.mark.parametrize("cell", ["", "#N/A", "nan", "-0.5", "7"])
def test_a_bad_weight_is_named_by_its_line_if_weights_are_asked_for(tmp_path, cell):
    path = saved(tmp_path, f"source,target,weight\na,b,0.5\nb,a,{cell}\n")
    assert network(path, "ab")[0] == [{("a", "b"), ("b", "a")}]
    with pytest.raises(InputError, match="line 3: the weight should be"):
        network(path, "ab", weights="given")


@pytest.mark.parametrize("attribute", ["label", "name"])
def test_a_label_comes_before_a_position(tmp_path, attribute):
    graph = nx.DiGraph([(0, 1, {"time": 0}), (1, 2, {"time": 1})])
    nx.set_node_attributes(graph, {0: "c", 1: "a b", 2: "b"}, attribute)
    graph.nodes[1][attribute] = "a\u00a0b"
    nx.write_graphml(graph, path := tmp_path / "net.graphml")
    assert network(path, ["a b", "b", "c"])[0] == [{("c", "a b")}, {("a b", "b")}]


def test_times_in_a_graph_that_may_be_latencies_are_left_alone_aloud(tmp_path):
    nx.write_graphml(nx.DiGraph([("a", "b", {"time": 0.5})]), path := tmp_path / "net.graphml")
    graphs, notes = network(path, "ab")
    assert graphs == [{("a", "b")}]
    assert "'time' is not used" in notes.warnings[0]


@pytest.mark.parametrize("content", ["0,1,0\n0,0,1\n1,0,0", "0,1\n1,2\n2,0", "0,0,1\n0,1,2\n0,2,0"])
def test_a_small_square_is_read_in_the_one_way_that_fits(tmp_path, content):
    assert network(saved(tmp_path, content), "abc")[0] == [{("a", "b"), ("b", "c"), ("c", "a")}]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("1 2\n2 3\n3 1", {}, "has 3 nodes, and the game has 4 agents"),
        ("0 1 0 0 0\n" * 5, {}, "has 5 nodes, and the game has 4 agents"),
        ("a,b\nb,c\nc,a", {}, "has 3 nodes, and the game has 4 agents. It lacks 'd'"),
        ("a,b\nb,c\nc,dd\ndd,a", {}, "line 3: no player is called 'dd'. Did you mean 'd'"),
        ("#DIV/0!,b\nb,c\nc,d\nd,a", {}, "line 1: no player is called '#DIV/0!'"),
        ("from,to\na,b\nb,", {}, "line 3: has no receiver"),
        ("0,1,0,0\n0,0,x,0\n0,0,0,1\n1,0,0,0", {}, "line 2: 'x' is not a plain number"),
        (listed("timestamp,u,v", "170000000{k},{a},{b}"), {}, "line 2: .*network.round_s = 20"),
        (listed("t,u,v", "{k}000000,{a},{b}"), {"round_s": 1}, "3,000,001 rounds, over the limit"),
        (listed("u,v", "{a},{b}"), {"round_s": 1}, "has no column of times"),
        (listed("u,v", "{a},{b}"), {"rows": "hear"}, "is no matrix"),
        (listed("u,v,when", "{a},{b},1"), {"columns": {"time": "wen"}}, "Did you mean 'when'"),
    ],
)
def test_a_network_that_does_not_fit_says_why(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        network(saved(tmp_path, content), **keys)


@pytest.mark.parametrize("kind", ["ring", "random", "radio"])
def test_any_network_can_be_made_undirected(kind):
    def graphs(**keys):
        plan = load_plan(Source(overrides={"network": {"kind": kind, **keys}}))
        return GraphSequence(plan.topology.network).stack(0, 5)

    directed = graphs()
    assert (directed != directed.swapaxes(1, 2)).any()
    assert (graphs(directed=False) == directed | directed.swapaxes(1, 2)).all()


def test_a_downloaded_map_runs_in_one_command_and_its_folder_stands_alone(tmp_path):
    graph = nx.relabel_nodes(nx.path_graph(3), dict(enumerate(["New York", "Köln", "Oslo"])))
    nx.set_edge_attributes(graph, "OC-192", "LinkType")
    nx.write_gml(graph, tmp_path / "map.gml")
    ran = nashmesh("run", "--set=network.path=map.gml", "--engine=virtual", "--out=a", cwd=tmp_path)
    (tmp_path / "map.gml").rename(tmp_path / "moved.gml")

    assert ran.stderr.startswith(
        "read map.gml: GML; 3 nodes, matched by name; 4 edges, counted both ways; "
        "not used: 'LinkType'"
    )
    result = nm.load(tmp_path / "a")
    assert (result.status, [*result.x]) == ("converged", ["New York", "Köln", "Oslo"])
    assert nashmesh("audit", tmp_path / "a").returncode == 0
    again = nm.run(network=tmp_path / "moved.gml", engine="matrix", out=False)
    assert actions(again) == pytest.approx(actions(result), abs=1e-7)


def test_a_file_for_the_usual_twenty_firms_leaves_them_their_names(tmp_path):
    nx.write_edgelist(nx.cycle_graph(20, nx.DiGraph), path := tmp_path / "ring.txt")
    assert load_plan(Source(overrides={"network.path": str(path)})).game.names[0] == "firm-01"
    keys = {"network.path": str(path), "game.firms": "network"}
    assert load_plan(Source(overrides=keys)).game.names == [*map(str, range(20))]
