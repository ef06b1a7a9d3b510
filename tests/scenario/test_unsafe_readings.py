"""Files that could be misread: each is read rightly, or the user is told what to do."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import nashmesh as nm
from nashmesh.errors import InputError
from nashmesh.plan.plan import load_plan
from nashmesh.scenario.loading import Source
from nashmesh.scenario.networks import matrices
from tests.support.files import network, saved

RING = {("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")}
BACKWARDS = {edge[::-1] for edge in RING}


def plan_of(network, *faults, names="abcd"):
    return load_plan(
        Source(overrides={"game.names": [*names], "network": network, "faults": [*faults]})
    )


def delays(plan):
    (fault,) = plan.scenario.faults
    return {a + b: ms for (a, b), ms in zip(fault.links, fault.ms, strict=True)}


def delay(path=None, unit="ms", **keys):
    return {
        "kind": "delay",
        "per_link": {"unit": unit, **keys} | ({"path": str(path)} if path else {}),
    }


def map_with(tmp_path, title):
    graph = nx.DiGraph([(a, b, {title: 400}) for a, b in sorted(RING)])
    nx.write_graphml(graph, path := tmp_path / "map.graphml")
    return {"path": str(path)}


@pytest.mark.parametrize(
    ("title", "unit"), [("key", "km"), ("LinkSpeed", "km"), ("key", "ms"), ("EdgeID", "us")]
)
def test_a_maps_only_attribute_is_no_measurement_unless_it_is_named(tmp_path, title, unit):
    with pytest.raises(InputError, match=f"Its only one, '{title}'") as error:
        plan_of(map_with(tmp_path, title), delay(unit=unit))
    assert ("no latitude and longitude" in str(error.value)) == (unit == "km")
    plan = plan_of(map_with(tmp_path, title), delay(unit="km", column=title))
    assert {*delays(plan).values()} == {2}


def test_a_maps_lengths_are_still_taken_for_kilometres(tmp_path):
    assert {*delays(plan_of(map_with(tmp_path, "length"), delay(unit="km"))).values()} == {2}


@pytest.mark.parametrize(
    "content",
    [
        ",source,target\n0,a,b\n1,b,c\n2,c,d\n3,d,a",
        "round,source,target\n0,a,b\n1,b,c\n2,c,d\n3,d,a",
        "0 1 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0",
    ],
)
def test_an_index_a_round_and_an_adjacency_are_no_delays(tmp_path, content):
    with pytest.raises(InputError, match=r"per_link.column: should name a column"):
        plan_of({"path": str(saved(tmp_path, content))}, delay())


@pytest.mark.parametrize(
    ("kind", "content", "keys", "expected"),
    [
        ("ring", "u,v,ms\na,b,4\nb,c,5\nc,a,6", {}, {"ab": 4, "bc": 5, "ca": 6}),
        ("star", "u,v,ms\na,b,4\nc,a,6", {"directed": False}, {"ab": 4, "ba": 4, "ac": 6, "ca": 6}),
        (
            "ring",
            ",a,b,c\na,0,4,0\nb,0,0,5\nc,6,0,0",
            {},
            {"ab": 4, "bc": 5, "ca": 6, "ba": 0, "cb": 0, "ac": 0},
        ),
    ],
)
def test_a_fixed_shape_needs_delays_only_for_its_links(tmp_path, kind, content, keys, expected):
    plan = plan_of({"kind": kind}, delay(saved(tmp_path, content), **keys), names="abc")
    assert (delays(plan), plan.notes.warnings) == (expected, [])


@pytest.mark.parametrize(
    ("keys", "lacking"),
    [
        ({}, "1 link, such as from 'c'"),
        ({"varying": True}, "4 links"),
        ({"directed": False}, "4 l"),
    ],
)
def test_a_link_that_a_ring_can_have_needs_a_delay(tmp_path, keys, lacking):
    fault = delay(saved(tmp_path, "u,v,ms\na,b,4\nb,c,5"))
    with pytest.raises(InputError, match=f"no value for {lacking}.*directed = false"):
        plan_of({"kind": "ring", **keys}, fault, names="abc")


def test_a_hint_to_a_python_user_is_python(tmp_path):
    fault = delay(saved(tmp_path, "u,v,ms\na,b,4\nb,c,5\nc,a,6"))
    with pytest.raises(InputError) as error:
        nm.run(network="complete", faults=[fault], settings={"game.names": [*"abc"]}, out=False)
    assert 'settings={"faults[0].per_link.directed": False}' in str(error.value)


@pytest.mark.parametrize(
    ("network", "is_absent"),
    [
        ({"kind": "ring"}, True),
        ({"graphs": [[[*edge]] for edge in sorted(RING)]}, True),
        ({"kind": "ring", "directed": False}, False),
        ({"kind": "ring", "varying": True}, False),
    ],
)
def test_a_fault_on_a_link_that_is_never_there_is_warned_of(network, is_absent):
    plan = plan_of(network, {"kind": "loss", "probability": 0.5, "links": [[*"cd"], [*"dc"]]})
    start = "faults[0].links: the network has no link from 'd' to 'c', so"
    assert [warning[: len(start)] for warning in plan.warnings()] == [start] * is_absent


def test_a_player_whom_a_larger_file_lacks_is_named(tmp_path):
    path = saved(tmp_path, "u,v,ms\nOslo,Bergen,1\nBergen,Narvik,2\nNarvik,Tromso,3")
    with pytest.raises(InputError, match=r"'Narvk' is not in the file. Did you mean 'Narvik'\?"):
        plan_of({}, delay(path), names=["Bergen", "Narvk"])


def test_a_sweep_without_progress_does_not_say_how_files_were_read(tmp_path, capsys, monkeypatch):
    def stop(*_):
        raise InputError("The files have been read.")

    monkeypatch.setattr("nashmesh.sweeps.running.Store", stop)  # before any worker starts
    path = saved(tmp_path, "u,v\na,b\nb,a")
    for progress in (False, None):
        with pytest.raises(InputError, match="have been read"):
            nm.sweep(network=path, progress=progress, out=False)
        assert (f"read {path}" in capsys.readouterr().err) == (progress is None)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": np.ones((11, 11), "u1")}, "limit of 100 cells"),
        ({"A": np.ones((11, 11), bool)}, "limit of 100 cells"),
        ({"A": np.eye(4), "notes": {"field": np.ones((30, 30))}}, "limit of 100 cells"),
        ({"A": np.ones((9, 9), "u1")}, "has 81 edges, and the limit is 50"),
        ({"mpc": {"bus": np.ones((2, 3)), "branch": np.ones((2, 4))}}, "MATPOWER.*#mpc.branch"),
    ],
)
def test_a_mat_file_is_refused_before_it_is_expanded(tmp_path, monkeypatch, variables, message):
    monkeypatch.setattr(matrices, "MAX_CELLS", 100)
    monkeypatch.setattr(matrices, "MAX_SCHEDULE_EDGES", 50)
    savemat(path := tmp_path / "packed.mat", variables, do_compression=True)
    with pytest.raises(InputError, match=message):
        network(path)


def test_a_sparse_matrix_counts_only_its_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(matrices, "MAX_CELLS", 100)
    ring = sparse.csc_array(np.roll(np.eye(12), 1, axis=1))
    savemat(path := tmp_path / "ring.mat", {"A": ring}, do_compression=True)
    names = "abcdefghijkl"
    assert network(path, names)[0] == [{*zip(names, names[1:] + "a", strict=True)}]


@pytest.mark.parametrize("keys", [{}, {"format": "edges", "columns": ["sender", "receiver"]}])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<NUMBER OF NODES> 2\n<END OF METADATA>\n~ init_node term_node ;\n1 2 ;\n", "TNTP"),
        ("% two buses\nfunction mpc = case2\nmpc.branch = [\n1 2 0.1;\n];\n", "MATPOWER"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, message, keys):
    with pytest.raises(InputError, match=f"seems to be .*{message}.* sender and receiver"):
        network(saved(tmp_path, content), **keys)


@pytest.mark.parametrize("top", ["", "Friends at school\n", "/* by hand */\n"])
def test_pajeks_lists_are_refused_as_such(tmp_path, top):
    content = top + '*Vertices 2\n1 "a"\n2 "b"\n*Arcslist\n1 2\n2\n'
    with pytest.raises(InputError, match=r"lists such as \*Arcslist are not read"):
        network(saved(tmp_path, content))


def test_konects_comment_may_come_again(tmp_path):
    halves = ["% sym unweighted\n1 2\n2 3\n", "% sym unweighted\n3 4\n4 1\n"]
    assert network(saved(tmp_path, "".join(halves)))[0] == [RING | BACKWARDS]
    with pytest.raises(InputError, match="line 3: cannot tell"):
        network(saved(tmp_path, "1 2\n2 3\nand two more\n3 4\n4 1\n"))


def test_a_graphml_boolean_may_have_spaces_round_it(tmp_path):
    text = "\n".join(nx.generate_graphml(nx.DiGraph([(*edge, {"up": True}) for edge in RING])))
    assert network(saved(tmp_path, text.replace(">True<", ">\n true  <")))[0] == [RING]
    with pytest.raises(InputError, match="'yes' stands where a type, or true or false, should"):
        network(saved(tmp_path, text.replace(">True<", ">yes<")))


def test_four_rows_of_four_numbers_may_be_edges(tmp_path):
    path = saved(tmp_path, "1 2 1 500\n2 3 1 510\n3 4 1 520\n4 1 1 530\n")
    (warning,) = network(path)[1].warnings
    assert "is read as a matrix. If each row is an edge, set network.columns" in warning
    assert network(path, format="matrix")[1].warnings == []
    assert network(path, columns=["sender", "receiver"])[0] == [RING]
    assert network(path, round_s=10)[0] == [{edge} for edge in sorted(RING)]

    distances = saved(tmp_path, "0 2 5 9\n3 0 1 4\n5 1 0 7\n9 4 7 0\n")
    assert network(distances)[1].warnings == []
