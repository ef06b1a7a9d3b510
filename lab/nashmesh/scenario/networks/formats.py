"""Works out a network file's format, and hands the file to the reader for that format."""

import re
from pathlib import Path

import numpy as np

from nashmesh.errors import InputError
from nashmesh.limits import MAX_FILE_NODES, MAX_SCHEDULE_EDGES
from nashmesh.scenario.files.cells import coded
from nashmesh.scenario.files.columns import spelled
from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.files.opening import File, open_file
from nashmesh.scenario.files.tables import Table, read_table
from nashmesh.scenario.files.text import decoded
from nashmesh.scenario.networks.edges import Edges, Keys
from nashmesh.scenario.networks.layouts import is_header, table_edges
from nashmesh.scenario.networks.matrices import (
    array_edges,
    matrix_market,
    require_few_edges,
    stored_array,
)

_STARTS = {  # how the text of each format begins
    "html": r"(?i)<(!doctype\s+)?html",
    "gexf": r"(?s)<.*<gexf|<gexf",
    "graphml": r"(?s)<.*<graphml|<graphml",
    "mtx": r"%%?MatrixMarket",
    "json": r'\{\s*"|\[\s*[\[{]',
    "gml": r"((#|Creator|Version).*\s+)*graph\s*\[",
    "dot": r"(strict\s+)?(di)?graph\b.*\s*\{",
    "pajek": r"(?i)(.*\n)*?[ \t]*\*(vertices|network|(arcs|edges)(list)?\b)",
    "tntp": r"(.*\n)*?[ \t]*<(NUMBER OF [A-Z]+|END OF METADATA)>",
    "matpower": r"(.*\n)*?[ \t]*(function\s+(mpc\b|\[\s*baseMVA)|mpc\.\w+\s*=)",
    "graph6": r">>(graph|sparse)6<<",
    "adjlist": r"#.*\n# GMT ",  # the comments that networkx writes at the top
}
_SUFFIXES = {".xml": "graphml", ".g6": "graph6", ".s6": "graph6", ".gv": "dot", ".dot": "dot"}
_SUFFIXES |= {f".{name}": name for name in ("graphml", "gexf", "gml", "json", "adjlist")}
_REFUSED = {
    "html": "is a web page, and perhaps not the file that you meant to download.",
    "dot": "is for Graphviz. Save the graph as GraphML, or as an edge list.",
    "tntp": "seems to be a road network in TNTP, which is not read. Save the table of its links "
    "alone, with the titles sender and receiver over init_node and term_node.",
    "matpower": "seems to be a MATPOWER case, which is not read. Save the first two columns of "
    "mpc.branch as a table with the titles sender and receiver, and set {both_ways}.",
}
_SNIFFED_CHARACTERS = 4096


def read_edges(path: Path, keys: Keys, names: list[str] | None, notes: Notes) -> Edges:
    """Read a network file of any format. `names` are the agents' names, if they are known."""
    edges = _read(open_file(path), keys, names, notes)
    if len(edges.ids) > MAX_FILE_NODES or edges.ends.shape[1] > MAX_SCHEDULE_EDGES:
        raise InputError(
            f"{edges.title}: has {len(edges.ids):,} nodes and {edges.ends.shape[1]:,} edges, and "
            f"the limits are {MAX_FILE_NODES:,} and {MAX_SCHEDULE_EDGES:,}."
        )
    if edges.form != "matrix" and keys.table.rows is not None:
        raise InputError(f"{edges.title}: is no matrix. Remove {keys.place}.rows.")
    if edges.form == "matrix" and keys.table.columns:
        raise InputError(f"{edges.title}: is a matrix. Remove {keys.place}.columns.")
    return edges


def _read(file: File, keys: Keys, names: list[str] | None, notes: Notes) -> Edges:
    given = keys.table
    if file.suffix in (".npy", ".npz", ".mat"):
        how, array = stored_array(file, keys)
        is_square = array.shape[0] == array.shape[1] and given.format in ("auto", "matrix")
        if (
            array.ndim == 3
            or not isinstance(array, np.ndarray)
            or (is_square and not given.columns)
        ):
            return array_edges(file.title, how, array)
        require_few_edges(file.title, len(array))
        cells = coded(file.title, how, ([*map(spelled, row.tolist())] for row in array))
        return table_edges(Table(file.title, cells, ".", notes), keys, names, notes)

    format_ = _format(file, given.encoding)
    if given.format != "auto" and format_ not in ("tntp", "matpower"):  # these are always refused
        format_ = given.format
    if format_ in _REFUSED:
        problem = _REFUSED[format_].format(both_ways=keys.set(directed=False))
        raise InputError(f"{file.title}: {problem}")
    if format_ == "mtx":
        return matrix_market(file.title, decoded(file, given.encoding))
    if format_ in ("auto", "edges", "contacts", "matrix", "adjlist"):
        table = read_table(
            file, given.encoding, given.decimal, notes, lambda row: is_header(row, keys, names)
        )
        if format_ != "adjlist":
            return table_edges(table, keys, names, notes)
        text = "\n".join("\t".join(filter(None, table.row(row))) for row in range(len(table)))
    else:
        text = decoded(file, given.encoding)

    from nashmesh.scenario.networks.graphs import graph_edges  # networkx is slow to load

    return graph_edges(file.title, format_, text, keys, notes)


def _format(file: File, encoding: str | None) -> str:
    """Tell a file's format by how it begins, or else by its name. "auto" is some kind of table."""
    if file.suffix == ".xlsx":
        return "auto"
    start = decoded(file, encoding)[:_SNIFFED_CHARACTERS].lstrip()
    by_start = (name for name, pattern in _STARTS.items() if re.match(pattern, start))
    return next(by_start, _SUFFIXES.get(file.suffix, "auto"))
