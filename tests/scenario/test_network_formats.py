"""What networkx, pandas, numpy and scipy write is read back edge for edge."""

import bz2
import gzip
import io
import json
import lzma
import random
import tarfile
import zipfile

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from nashmesh.errors import InputError
from tests.support.files import network, saved


def as_json(data):
    return lambda graph, path: path.write_text(json.dumps(data(graph)))


def matrix(graph):
    return nx.to_numpy_array(graph, sorted(graph))


def sparse(graph):
    return nx.to_scipy_sparse_array(graph, sorted(graph))


# Each with whether it tells that a graph is undirected.
WRITERS = {
    "a.adjlist": (nx.write_adjlist, False),
    "multiline.txt": (nx.write_multiline_adjlist, False),
    "a.edgelist": (nx.write_edgelist, False),
    "bare.txt": (lambda g, p: nx.write_edgelist(g, p, data=False), False),
    "weighted.txt": (nx.write_weighted_edgelist, False),
    "a.gexf": (nx.write_gexf, True),
    "a.gml": (nx.write_gml, True),
    "a.graphml": (nx.write_graphml, True),
    "a.net": (nx.write_pajek, True),
    "edges.json": (as_json(lambda g: nx.node_link_data(g, edges="edges")), True),
    "links.json": (as_json(lambda g: nx.node_link_data(g, edges="links")), True),
    "adjacency.json": (as_json(nx.adjacency_data), True),
    "cytoscape.json": (as_json(nx.cytoscape_data), True),
    "lists.json": (as_json(nx.to_dict_of_lists), True),
    "edges.csv": (lambda g, p: nx.to_pandas_edgelist(g).to_csv(p), False),
    "edges.xlsx": (lambda g, p: nx.to_pandas_edgelist(g).to_excel(p), False),
    "matrix.csv": (lambda g, p: nx.to_pandas_adjacency(g).to_csv(p), True),
    "matrix.xlsx": (lambda g, p: nx.to_pandas_adjacency(g).to_excel(p), True),
    "matrix.txt": (lambda g, p: np.savetxt(p, matrix(g)), True),
    "a.npy": (lambda g, p: np.save(p, matrix(g)), True),
    "a.npz": (lambda g, p: scipy.sparse.save_npz(p, sparse(g)), True),
    "a.mtx": (lambda g, p: scipy.io.mmwrite(p, sparse(g)), True),
    "a.mat": (lambda g, p: scipy.io.savemat(p, {"n": len(g), "A": sparse(g)}), True),
}


def zipped(raw):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("README.txt", "About it")
        archive.writestr("data/out.network", raw)
    return stream.getvalue()


def tarred(raw):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:bz2") as archive:
        for name, content in (("meta.network", b"About it"), ("out.network", raw)):
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


PACKINGS = [bytes, gzip.compress, bz2.compress, lzma.compress]
RESAVINGS = [
    lambda raw: b"\xef\xbb\xbf" + raw.replace(b"\n", b"\r\n"),
    lambda raw: raw.decode().replace("\n", "\r\n").encode("utf-16"),
    lambda raw: raw.rstrip() + b"\n\n\n",
    zipped,
    tarred,
]


def drawn_graph(seed):
    """With its nodes added in a random order, and with the names of its players."""
    dice = random.Random(seed)
    size, kind = dice.randint(4, 12), dice.choice([nx.Graph, nx.DiGraph])
    names = [f"Zürich-{number:02}" for number in range(size)]
    nodes = [names, range(size), range(1, size + 1), sorted(dice.sample(range(5000), size))][
        seed % 4
    ]
    graph, order = kind(), dice.sample(nodes, size)
    pairs = [*nx.utils.pairwise(order, cyclic=True), *(dice.sample(nodes, 2) for _ in range(size))]
    graph.add_weighted_edges_from((*pair, dice.choice([0.25, 0.125, 1.5])) for pair in pairs)
    name_of = dict(zip(nodes, names, strict=True))
    return graph, names, {(name_of[a], name_of[b]) for a, b in graph.to_directed().edges}


@pytest.mark.parametrize("name", WRITERS)
def test_each_writer_round_trips(tmp_path, name):
    write, tells_direction = WRITERS[name]
    for seed in range(2, 6) if name.endswith(".mat") else range(12):  # which starts a process
        graph, names, edges = drawn_graph(seed)
        write(graph, tmp_path / name)
        raw = (tmp_path / name).read_bytes()
        keys = {} if tells_direction or graph.is_directed() else {"directed": False}
        is_text = not name.endswith((".xlsx", ".npy", ".npz", ".mat"))
        savings = PACKINGS + RESAVINGS * is_text
        for save in savings if seed < 2 else savings[seed % len(savings) :][:1]:
            path = saved(tmp_path, save(raw), name)
            graphs, notes = network(path, names, is_sized=seed % 3 > 0, **keys)
            assert graphs == [edges], (seed, savings.index(save), notes)


@pytest.mark.parametrize("write", [nx.write_graph6, nx.write_sparse6])
def test_graph6_round_trips(tmp_path, write):
    write(graph := nx.petersen_graph(), tmp_path / "graph")
    edges = {(str(a), str(b)) for a, b in graph.to_directed().edges}
    assert network(tmp_path / "graph", map(str, graph))[0] == [edges]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("snap.txt", "# Undirected graph: a path\n# FromNodeId ToNodeId\n7 12\n12 30"),
        ("konect.txt", "% sym unweighted\n% 2 3 3\n1 2\n2 3"),
        ("gephi.csv", "Source Target Type Weight\n0 1 Undirected 1.0\n1 2 Undirected 1.0"),
        ("path.adjlist", "# by networkx\na b\nb a c\nc b"),
    ],
)
def test_a_download_that_went_through_a_spreadsheet(tmp_path, name, content, delimiter):
    rows = [line.split(" ") for line in content.split("\n")]
    padded = (delimiter.join(row + [""] * (6 - len(row))) for row in rows)
    text = "\r\n".join(padded).replace(".", "," if delimiter == ";" else ".")
    path = saved(tmp_path, text.encode("utf-8-sig"), name)
    assert network(path, "abc")[0] == [{("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")}]


def test_a_stack_of_matrices_has_one_for_each_round(tmp_path):
    stack = np.zeros((4, 2, 2))
    stack[0, 0, 1] = stack[2, 1, 0] = 1
    np.save(tmp_path / "w.npy", stack)
    scipy.io.savemat(tmp_path / "w.mat", {"W": np.moveaxis(stack, 0, 2)})
    for name in ("w.npy", "w.mat"):
        assert network(tmp_path / name, "ab")[0] == [{("a", "b")}, set(), {("b", "a")}, set()]


def test_one_of_several_matrices_is_named_after_the_path(tmp_path):
    scipy.io.savemat(tmp_path / "two.mat", {"A": [[0, 1], [0, 0]], "B": [[0, 0], [1, 0]]})
    with pytest.raises(InputError, match=r"'A' and 'B'.*two.mat#A"):
        network(tmp_path / "two.mat", "ab")
    assert network(tmp_path / "two.mat#B", "ab")[0] == [{("b", "a")}]


def test_a_mat_file_that_would_crash_its_reader_is_refused(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"A": np.eye(4)})
    type_of_its_numbers = 176
    damaged = bytearray(path.read_bytes())
    damaged[type_of_its_numbers] = 0xFF
    with pytest.raises(InputError, match=r"a\.mat: cannot be read as a matrix"):
        network(saved(tmp_path, bytes(damaged), "a.mat"))


def test_a_map_that_repeats_edges_and_labels_and_has_a_stray_node(tmp_path):
    nodes = "".join(
        f'node [ id {i} label "{n}" ]\n' for i, n in enumerate(["None", "Köln", "None", "x"])
    )
    edges = "".join(f"edge [ source {a} target {b} ]\n" for a, b in ("01", "01", "12"))
    path = saved(tmp_path, f'Creator "zoo"\ngraph [\n{nodes}{edges}]', "map.gml")
    graphs, notes = network(path, ["Köln", "None 0", "None 2"], connected_part=True)
    assert graphs[0] == {pair for n in ("None 0", "None 2") for pair in [(n, "Köln"), ("Köln", n)]}
    assert "left out: 1 node beyond the connected part" in notes.readings[0]


@pytest.mark.parametrize(
    "content",
    [
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="directed">'
        '<edge source="a" target="b"/><edge source="b" target="c" directed="false"/>'
        "</graph></graphml>",
        '<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="undirected">'
        '<edges><edge id="0" source="a" target="b" type="directed"/>'
        '<edge id="1" source="b" target="c"/>'
        "</edges></graph></gexf>",
        "graph\n[\nnode [ id 0 ] node [ id 1 ] node [ id 2 ]\n"
        "edge [ source 0 target 1\ndirected 1 ] edge [ source 1 target 2\ndirected 0 ] ]",
        "Source,Target,Type\na,b,Directed\nb,c,Undirected",
    ],
)
def test_only_some_edges_may_go_both_ways(tmp_path, content):
    assert network(saved(tmp_path, content, "net"), "abc")[0] == [
        {("a", "b"), ("b", "c"), ("c", "b")}
    ]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gml", "graph [ node [ id 0 ] edge [ source 0 target 1 ] ]", "not valid GML: .*target"),
        ("a.gml", "<!DOCTYPE html><html>", "is a web page"),
        ("a.json", '{"nodes": [], "links": [{"source": 1}]}', "not valid JSON: it lacks 'target'"),
        ("a.dot", "digraph {\na -> b }", "Save the graph as GraphML"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 3 1\n1 2 1", "is 2 by 3"),
        ("a.mtx", "%%MatrixMarket matrix array real general\n9999999 9999999", "it says 9,999,999"),
        ("a.npy", b"\x93NUMPY\x01", "cannot be read as a matrix"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "-v7"),
        ("a.net", "*Vertices 2\n*Arcs\n1 2\n*Edges\n2 1", "only one section"),
        ("out.a", "% bip unweighted\n1 1\n1 2", "is bipartite"),
        ("a.gz", gzip.compress(bytes(2**26 + 1), 1, mtime=0), "more than the limit of 64 MiB"),
    ],
    ids=lambda value: value[:12],
)
def test_a_file_that_cannot_be_read_is_refused_for_what_it_is(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        network(saved(tmp_path, content, name))
