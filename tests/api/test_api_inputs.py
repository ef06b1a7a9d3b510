"""pandas objects, and networks as matrices and edge lists."""

import tomllib
from contextlib import nullcontext

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import nashmesh as nm

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("in_a_scratch_folder", "brief_searches"),
]


def players(names="abc"):
    return [nm.Player(name, gradient=lambda x: x.own - 4) for name in names]


def run(game, **arguments):
    return nm.run(game, engine="virtual", **arguments)


def scenario(result):
    return tomllib.loads((result.folder / "scenario.toml").read_text())


def links_used(names, network):
    summary = run(players(names), network=network, tol=0, max_rounds=4).summary
    return {(link["from"], link["to"]) for link in summary["links"]}


EDGES = [("a", "b"), ("b", "c"), ("c", "a"), ("a", "c")]
MATRIX = np.array([[1, 1, 1], [0, 0, 1], [1, 0, 0]])
LABELLED = pd.DataFrame(MATRIX, index=list("abc"), columns=list("abc"))
FORMS = {
    "array": MATRIX * 0.5,
    "lists": MATRIX.tolist(),
    "sparse": scipy.sparse.csr_array(MATRIX),
    "frame": pd.DataFrame(MATRIX),
    "shuffled": LABELLED.loc[list("cab"), list("bca")],
    "shuffled positions": pd.DataFrame(MATRIX).loc[:, [2, 0, 1]],
    "headed": LABELLED.loc[list("cba"), list("cba")].reset_index(drop=True),
    "edges": EDGES,
    "names in an array": np.array(EDGES),
    "positions": np.array([(0, 1), (1, 2), (2, 0), (0, 2)]),
    "view": nx.DiGraph(EDGES).edges,
    "table": nx.to_pandas_edgelist(nx.DiGraph(EDGES))[["target", "source"]],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_graph_alone_in_a_list_and_from_a_function(form):
    graph = FORMS[form]
    with pytest.warns(UserWarning, match="are not used") if form == "array" else nullcontext():
        for network in (graph, [graph, graph], lambda k: graph):
            assert links_used("abc", network) == set(EDGES)


def test_a_table_with_rounds_and_a_stack_of_matrices_are_schedules():
    contacts = pd.DataFrame({"round": [1, 0], "sender": ["a", "b"], "receiver": ["b", "a"]})
    stack = np.array([[[0, 0], [1, 0]], [[0, 1], [0, 0]]], dtype=bool)
    for network in (contacts, stack):
        graphs = scenario(run(players("ab"), network=network))["network"]["graphs"]
        assert graphs == [[["b", "a"]], [["a", "b"]]]


@pytest.mark.parametrize(
    "graph", [nx.grid_2d_graph(1, 2), nx.grid_2d_graph(2, 2), nx.path_graph([1, 2, 3])]
)
def test_a_node_stands_for_the_player_that_has_its_text_as_a_name(graph):
    edges = list(graph.to_directed().edges)
    for network in (graph, edges, [edges], lambda k: graph):
        assert links_used(map(str, graph), network) == {(str(a), str(b)) for a, b in edges}


def test_what_could_be_read_as_pairs_of_positions_still_is():
    assert links_used("210", nx.cycle_graph(3, nx.DiGraph)) == {("2", "1"), ("1", "0"), ("0", "2")}
    with pytest.warns(UserWarning, match="read as two edges"):
        assert len(links_used("ab", [np.array([[1, 0], [0, 1]])])) == 2
    for network in (np.ones((2, 2)), lambda k: np.ones((2, 2))):
        assert len(links_used("ab", network)) == 2


@pytest.mark.parametrize(
    ("network", "complaint"),
    [
        (np.ones((4, 4)), "4 by 4, and there are 3 agents"),
        (np.full((3, 3), np.nan), "Put 0 where"),
        ([(0, 1, 0.5), (1, 2, 0.5), (2, 0, 0.5)], "edges with weights"),
        ([("a", "b", 0.5)], "should be a pair"),
        ([("a", "b"), ("b", "z")], "node 'z'"),
        ([[("a", "b")], [("b", "z")]], "node 'z'"),
        (pd.DataFrame(EDGES, columns=["u", "v"]), "columns sender and receiver"),
        (LABELLED.rename(index={"a": "z"}), "node 'z'"),
        (3, "not a graph"),
    ],
)
def test_a_bad_network_is_refused_in_plain_words(network, complaint):
    with pytest.raises(nm.InputError, match=complaint):
        run(players(), network=network)


def pair(actions, **keys):
    return [nm.Player("solo", gradient=lambda x: x.own - [3, 4], size=2, actions=actions, **keys)]


@pytest.mark.parametrize(
    ("actions", "expected"),
    [
        (nm.Box(pd.Index([0, 0]), pd.Series([1, 9], dtype="Int64")), [1, 4]),
        (nm.Ball(pd.array([0.0, 0.0]), 2.5), [1.5, 2]),
        (nm.Polyhedron(pd.DataFrame([[-1, 1]]), pd.Series([0])), [3.5, 3.5]),
    ],
)
def test_a_set_takes_pandas_objects(actions, expected):
    assert run(pair(actions)).x["solo"] == pytest.approx(expected)


def test_labels_that_mean_nothing_here_are_not_dropped_in_silence():
    upper = pd.Series({"day": 1, "night": 9})
    with pytest.warns(UserWarning, match=r"labels of upper \(day and night\)"):
        assert run(pair(nm.Box(0, upper))).x["solo"] == pytest.approx([1, 4])
    with pytest.raises(nm.InputError, match="different orders"):
        run(pair(nm.Box(upper[::-1] - 1, upper)))


def test_a_shared_row_and_steps_go_by_the_players_names():
    row, step = pd.Series({"c": 0, "b": 2, "a": 1}), pd.Series({"b": 0.2, "a": 0.1})
    result = run(players(), shared=[nm.Shared("cap", row, 7)], step=step, rule="relay")

    assert [x[0] for x in result.x.values()] == pytest.approx([3, 2, 4])  # at a price of 1
    assert scenario(result)["algorithm"]["step"] == {"a": 0.1, "b": 0.2}


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"shared": [nm.Shared("cap", pd.Series({"a": 1, "b": 1}), 1)]}, "for player 'c'"),
        ({"step": pd.Series([0.1, 0.2, 0.3])}, "by player or by round"),
        ({"step": pd.Series([0.1, 0.2], index=["a", "a"])}, "'a' twice"),
    ],
)
def test_an_index_that_does_not_fit_is_refused(arguments, complaint):
    with pytest.raises(nm.InputError, match=complaint):
        run(players(), **arguments)


def test_faults_settings_and_params_from_pandas():
    faults = pd.DataFrame(
        [{"kind": "loss", "probability": 0.1}, {"kind": "slow", "ms": 2, "stop": 9}]
    )
    game = [nm.Player("a", gradient=lambda x, aim: x.own - aim, params=pd.Series({"aim": 5}))]
    result = run(
        game, faults=faults, settings=pd.Series({"run.tol": 1e-9, "seed": 3}, dtype=object)
    )

    stored = scenario(result)
    assert result.x["a"] == pytest.approx([5])
    assert (stored["run"]["tol"], stored["seed"]) == (1e-9, 3)
    assert [(f["kind"], f.get("stop")) for f in stored["faults"]] == [("loss", None), ("slow", 9)]


def test_tables_of_firms_and_markets_keep_a_named_index():
    firms = pd.DataFrame({"firm": ["f"], "market": "m", "quadratic_cost": 0, "linear_cost": 2})
    markets = pd.DataFrame({"market": ["m"], "price_intercept": 10, "price_slope": 1})
    settings = {"game.firms": firms, "game.markets": markets.set_index("market")}
    assert run("default", settings=settings).x["f"] == pytest.approx([4])  # a monopoly


@pytest.mark.parametrize("out", [None, "/proc/run"])
def test_a_folder_that_cannot_be_written_says_to_pass_out(tmp_path, out):
    (tmp_path / "runs").touch()
    with pytest.raises(nm.InputError, match="Pass out="):
        run("duopoly", out=out)
