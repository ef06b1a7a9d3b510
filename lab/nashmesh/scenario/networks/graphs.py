"""Reads graph files by networkx: GraphML, GEXF, GML, JSON, Pajek, graph6 and adjacency lists.

Each format's function first rewrites what networkx would refuse or misread, and then parses the
text. `graph_edges` turns the graph into `Edges`, with a column for each attribute of its edges.
"""

import copy
import io
import json
import re
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias
from xml.etree import ElementTree

import networkx as nx
import numpy as np

from nashmesh.errors import InputError
from nashmesh.limits import MAX_FILE_NODES
from nashmesh.scenario.files.columns import Column, Style, spelled
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.files.tables import heading
from nashmesh.scenario.files.text import composed
from nashmesh.scenario.networks.edges import ENDS, Edges, Keys, find_roles, require_named_columns

Graph: TypeAlias = "nx.Graph[Any]"

_NO_COMMENTS = "\0"  # given to networkx as the comment mark, so that it cuts no line short
_SAYS_NO_DIRECTION = "says no direction"  # a graph attribute, true if the file does not say


def graph_edges(title: str, format_: str, text: str, keys: Keys, notes: Notes) -> Edges:
    name, parse = _READERS[format_]
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = parse(text.strip())
    except Exception as error:  # networkx does not promise which exceptions it raises
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{title}: not valid {name}: {reason:.200}.") from None
    if isinstance(keys.table.columns, list):
        example = keys.set(columns={"round": "time"})
        raise InputError(f"{title}: its attributes have no order. Name them, as in {example}.")

    ids, place_of = [_text(node) for node in graph], {node: i for i, node in enumerate(graph)}
    if len(set(ids)) < len(ids):
        twice = next(id_ for id_ in ids if ids.count(id_) > 1)
        raise InputError(f"{title}: {twice!r} is written in two ways. Spell them alike.")
    listed = list(graph.to_directed().edges(data=True))
    ends = np.array([[place_of[edge[end]] for edge in listed] for end in (0, 1)], np.int32)

    def place(edge: int) -> str:
        return "the edge from {!r} to {!r}".format(*(ids[end] for end in ends[:, edge]))

    defaults, style = graph.graph.get("edge_default") or {}, Style(title, notes, [], decimal=".")
    titles = [t for t in dict.fromkeys(t for *_, data in listed for t in data) if t != "id"]
    columns: dict[str, Any] = {
        str(t): Column.of(
            (_text(data.get(t, defaults.get(t))) for *_, data in listed), style, place
        )
        for t in titles
    }
    require_named_columns(title, columns, keys)
    roles = {r: t for r, t in find_roles([*columns], keys).items() if r not in ENDS}
    nodes = {
        heading(str(key)): [_text(data.get(key)) for _, data in graph.nodes(data=True)]
        for key in dict.fromkeys(key for _, data in graph.nodes(data=True) for key in data)
    }
    is_directed = None if graph.graph.get(_SAYS_NO_DIRECTION) else graph.is_directed()
    return Edges(title, name, ids, ends, place, columns, roles, nodes, is_directed, "graph")


def _text(value: object) -> str:
    return composed(spelled(value)).strip()


def _graphml(text: str) -> Graph:
    text = _with_one_direction(text, "edgedefault", "directed", ("false", "0"))
    text = re.sub(r"(?i)>\s*(true|false|0|1)\s*</", r">\1</", text)  # networkx trims no boolean
    try:
        graph: Graph = nx.parse_graphml(text, force_multigraph=True)
    except KeyError as error:
        raise ValueError(f"{error} stands where a type, or true or false, should") from None
    return graph


def _gexf(text: str) -> Graph:
    text = re.sub(r"http://(www\.)?gexf\.net/1\.[23]\b", "http://www.gexf.net/1.2draft", text)
    text = _with_one_direction(text, "defaultedgetype", "type", ("undirected", "mutual"))
    text = re.sub(r"^<\?xml.*?\?>", "", text)  # the encoding that it declares may not be UTF-8
    graph: Graph = nx.read_gexf(io.BytesIO(text.encode()))
    return graph


def _with_one_direction(text: str, default: str, attribute: str, both_ways: tuple[str, ...]) -> str:
    """Rewrite the XML with every edge directed, since networkx refuses a mixed graph.

    `default` and `attribute` name the XML attributes that give the direction of the graph and of an
    edge. An edge whose value is in `both_ways` gets a reversed copy.
    """
    if not re.search(rf"<edge\s[^>]*\b{attribute}\s*=", text):
        return text
    root = ElementTree.fromstring(text)
    for graph in root.iterfind(".//{*}graph"):
        usual = "" if graph.get(default) == "directed" else both_ways[0]
        graph.set(default, "directed")
        for holder in [graph, *graph.iterfind("{*}edges")]:
            for edge in holder.findall("{*}edge"):
                if edge.attrib.pop(attribute, usual) in both_ways:
                    holder.append(reverse := copy.deepcopy(edge))
                    reverse.attrib |= {
                        "source": edge.attrib["target"],
                        "target": edge.attrib["source"],
                    }
                    reverse.set("id", f"{edge.get('id', len(holder))} reversed")
    return ElementTree.tostring(root, encoding="unicode")


def _gml(text: str) -> Graph:
    """Parse GML as it is found in practice.

    The Topology Zoo repeats edges and labels, and Gephi says `directed` on each edge.
    """
    is_directed = bool(re.search(r"(?m)(^|\[)\s*directed\s+1\b", text))
    head, rest = re.split(r"(?=\b(?:node|edge)\s*\[)|\Z", text, maxsplit=1)
    head = re.sub(r"(?m)(^|(?<=\[))\s*(directed|multigraph)\s+[01]\b", " ", head)
    head = re.sub(r"\bgraph\s*\[", f"graph [ multigraph 1 directed {is_directed:d} ", head, count=1)
    ascii_text = (head + rest).encode("ascii", "xmlcharrefreplace").decode()
    return _by_whole_labels(nx.parse_gml(ascii_text, label=None))  # type: ignore[call-overload]


def _pajek(text: str) -> Graph:
    text = re.sub(r"(?m)^(%.*|\s*)\n|^[ \t]+(?=\*)", "", text + "\n")
    text = re.sub(r"(?im)^\*(arcs|edges)\S*\s*\n(?=\*|\Z)", "", text)
    if lists := re.search(r"(?im)^\*\w+list", text):
        raise ValueError(f"lists such as {lists[0]} are not read. Save it with *Arcs or *Edges")
    if len(re.findall(r"(?im)^\*(arc|edge|matrix)", text)) > 1:
        raise ValueError("only one section of *Arcs or of *Edges can be read")
    if bare := re.search(r"(?im)^\*vertices\s+(\d{1,5})\s*\n(?=\*)", text):
        listed = "".join(f"{i} {i}\n" for i in range(1, int(bare[1]) + 1))
        text = text[: bare.end()] + listed + text[bare.end() :]
    graph = nx.parse_pajek(text.strip())
    nx.set_node_attributes(graph, {node: node for node in graph}, "label")
    return _by_whole_labels(nx.relabel_nodes(graph, dict(graph.nodes(data="id"))))


def _by_whole_labels(graph: Any) -> Graph:
    """Use the labels as ids, if they are distinct whole numbers.

    In GML and Pajek the ids only count the nodes, and the numbers that a user gave are labels.
    """
    labels = {node: str(label) for node, label in graph.nodes(data="label")}
    are_ids = len(set(labels.values())) == len(labels) and all(map(str.isdigit, labels.values()))
    relabelled: Graph = nx.relabel_nodes(graph, labels) if are_ids else graph
    return relabelled


def _json(text: str) -> Graph:
    """Parse any of the common JSON layouts, by rewriting it as networkx's node-link data."""
    data = json.loads(text)
    if not isinstance(data, dict):
        data = {"nodes": [], "edges": data}
    elif "nodes" not in data and "nodes" in data.get("graph", ()):  # the JSON Graph Format
        data = data["graph"]
        if isinstance(data["nodes"], dict):
            data["nodes"] = [{"id": id_, **node} for id_, node in data["nodes"].items()]
    elif "elements" in data:  # Cytoscape's
        data |= {
            key: [item["data"] for item in data["elements"][key]] for key in ("nodes", "edges")
        }
    elif "nodes" not in data and all(isinstance(value, list | dict) for value in data.values()):
        pairs = [[node, str(other)] for node, others in data.items() for other in others]
        if {other for _, other in pairs}.isdisjoint(data):
            raise ValueError(
                'it has no "nodes" and "edges", nor a list of recipients for each node'
            )
        data = {"nodes": [{"id": node} for node in data], "edges": pairs}
    elif "options" in data:  # graphology's
        data["directed"] = data["options"].get("type") != "undirected"
        data["nodes"] = [{"id": v["key"], **v.get("attributes", {})} for v in data["nodes"]]
    key = next((key for key in ("adjacency", "edges", "links") if key in data), "edges")
    nodes, edges = data["nodes"], data[key]
    if key == "adjacency":
        listed = zip(nodes, edges, strict=True)
        edges = [{"source": n["id"], "target": e.pop("id"), **e} for n, out in listed for e in out]
    edges = [edge if isinstance(edge, dict) else _pair(edge) for edge in edges]
    ends = [edge[end] for edge in edges for end in ("source", "target")]
    # Ids are compared as text, since a file may write one both as a number and as text. In d3's
    # files an edge gives its nodes by their places in the list, or by their names.
    ids = [_text(node.get("id", node.get("name", place))) for place, node in enumerate(nodes)]
    is_by_place = all(type(end) is int and 0 <= end < len(ids) for end in ends)
    is_by_place &= not {*map(_text, ends)} <= {*ids} or not any("id" in node for node in nodes)
    whole = {
        "directed": data.get("directed", True),
        "nodes": [node | {"id": id_} for node, id_ in zip(nodes, ids, strict=True)],
        "edges": [
            edge
            | {
                end: ids[edge[end]] if is_by_place else _text(edge[end])
                for end in ("source", "target")
            }
            | {"key": None}
            for edge in edges
        ],
    }
    graph: Graph = nx.node_link_graph(whole, multigraph=True, edges="edges")
    graph.graph[_SAYS_NO_DIRECTION] = "directed" not in data
    return graph


def _pair(edge: list[Any]) -> dict[str, Any]:
    if len(edge) != 2:
        raise ValueError(f"an edge should be [sender, receiver], not {edge!r:.60}")
    return {"source": edge[0], "target": edge[1]}


def _graph6(text: str) -> Graph:
    if "\n" in text or re.match(r"(>>.*?<<)?:?~~", text):
        raise ValueError(f"it should hold one graph, of at most {MAX_FILE_NODES:,} nodes")
    is_sparse = text.startswith((":", ">>sparse6"))
    parse: Any = nx.from_sparse6_bytes if is_sparse else nx.from_graph6_bytes
    graph: Graph = parse(text.encode())
    return graph


def _adjacency_list(text: str) -> Graph:
    """Parse an adjacency list whose cells are separated by tabs."""
    is_multiline = "\t{" in text
    parse: Any = nx.parse_multiline_adjlist if is_multiline else nx.parse_adjlist
    lines = iter(re.sub(r"\bnp\.\w+\((.*?)\)", r"\1", text).split("\n"))
    graph: Graph = parse(lines, _NO_COMMENTS, "\t", nx.MultiDiGraph)
    graph.graph[_SAYS_NO_DIRECTION] = True
    return graph


_READERS: dict[str, tuple[str, Callable[[str], Graph]]] = {
    "graphml": ("GraphML", _graphml),
    "gexf": ("GEXF", _gexf),
    "gml": ("GML", _gml),
    "json": ("JSON", _json),
    "pajek": ("Pajek", _pajek),
    "graph6": ("graph6", _graph6),
    "adjlist": ("adjacency list", _adjacency_list),
}
