"""Metropolis weights and the user's own, against the matrix iteration."""

import warnings

import networkx as nx
import numpy as np
import pytest

import nashmesh as nm
from nashmesh.checks.replay import replay
from tests.support.harness import firms, oligopoly_slope

pytestmark = pytest.mark.usefixtures("in_a_scratch_folder", "brief_searches")

MARGINS = np.array([20, 17, 15])
FIRMS = firms(None, gradient=oligopoly_slope)
W = np.array([[0.59375, 0.40625, 0], [0.125, 0.625, 0.25], [0.71875, 0, 0.28125]])
"""Row i is what agent i hears."""


def by_matrices(matrices, rounds=12):
    z = np.zeros((3, 3))
    for k in range(rounds):
        z = matrices[k % len(matrices)] @ z
        own = z.diagonal()
        np.fill_diagonal(z, np.clip(own - 0.2 * (own + z.sum(axis=1) - MARGINS), 0, 12))
    return z


def run(**arguments):
    result = nm.run(FIRMS, step=0.2, tol=0, max_rounds=12, **{"engine": "virtual"} | arguments)
    last = np.sort(result.trace()[result.trace()["round"] == 12], order="agent")
    return result, last["z"]


def graph(k=0):
    return nx.from_numpy_array(W.T - np.diag(W.diagonal()), create_using=nx.DiGraph)


@pytest.mark.parametrize(
    "arguments",
    [
        {"weights": W},
        {"weights": W, "engine": "matrix"},
        {"weights": "given", "network": graph(), "engine": "processes"},
        {"weights": "given", "network": graph},
        {"weights": "given", "network": W.T},
        {"weights": "given", "network": nx.to_pandas_edgelist(graph())},
    ],
)
def test_given_weights_in_every_form(arguments):
    result, z = run(**arguments)
    assert z == pytest.approx(by_matrices([W]), abs=1e-13)
    assert arguments.get("engine") == "matrix" or replay(result.folder)["replay"]["matches"]


def test_a_list_of_matrices_repeats_and_a_lost_message_leaves_its_weight_at_home():
    other = np.full((3, 3), 0.25) + np.eye(3) / 4
    assert run(weights=[W, other])[1] == pytest.approx(by_matrices([W, other]), abs=1e-13)

    cut = W + np.array([[0, 0, 0], [0, 0.25, -0.25], [0, 0, 0]])
    loss = {"kind": "loss", "probability": 1, "links": [["c", "b"]]}
    assert run(weights=W, faults=[loss])[1] == pytest.approx(by_matrices([cut]), abs=1e-13)


def test_no_agent_is_given_anothers_row():
    result, _ = run(weights=W, engine="processes")
    for agent, folder in enumerate(sorted((result.folder / "agents").iterdir())):
        held = b"".join(path.read_bytes() for path in folder.iterdir())
        for row, weight in enumerate([0.40625, 0.125, 0.71875]):
            is_held = np.array(weight, ">f8").tobytes() in held or str(weight).encode() in held
            assert is_held == (row == agent)


@pytest.mark.parametrize("engine", ["virtual", "matrix"])
@pytest.mark.parametrize("game", [FIRMS, "default"], ids=["functions", "arrays"])
def test_metropolis_weights_on_a_path(engine, game):
    thirds = np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3
    players = [
        {"name": name, "rows": [row], "offset": [-margin], "lower": 0, "upper": 12}
        for name, row, margin in zip("abc", np.eye(3) + 1, MARGINS, strict=True)
    ]
    settings = {} if game is FIRMS else {"game": {"players": players}}
    arguments = {"step": 0.2, "tol": 0, "max_rounds": 12, "engine": engine, "settings": settings}
    result = nm.run(game, network=nx.path_graph(3), weights="metropolis", **arguments)
    assert np.concatenate([*result.x.values()]) == pytest.approx(by_matrices([thirds]).diagonal())


def test_weights_that_are_not_asked_for_get_a_warning(tmp_path):
    nx.to_pandas_edgelist(nx.relabel_nodes(graph(), dict(enumerate("abc")))).to_csv(
        "w.csv", index=False
    )
    file = {"network.path": "w.csv"}
    for arguments in ({"network": graph()}, {"network": graph}, {"settings": file}):
        with pytest.warns(UserWarning, match='are not used. To mix with them, set weights="given"'):
            run(**arguments)
    with warnings.catch_warnings(action="error"):
        run(network=W.T > 0)
        assert run(settings=file, weights="given")[1] == pytest.approx(by_matrices([W]))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"weights": 2 * W}, "what 'a' hears add up to 2"),
        ({"weights": W.T}, "what 'a' hears add up to 1.438"),
        ({"weights": np.eye(3)[[1, 2, 0]]}, "'a' has no weight left for itself"),
        ({"weights": -W}, "Give it a positive one"),
        ({"weights": W[:2]}, "should be 3 by 3"),
        ({"weights": W, "network": "ring"}, "Remove the other network"),
        ({"weights": "given", "network": "ring"}, "has no weights on its edges"),
    ],
)
def test_weights_that_are_no_row_stochastic_matrix_are_refused(arguments, complaint):
    with pytest.raises(nm.InputError, match=f"weights: .*{complaint}"):
        run(**arguments)
