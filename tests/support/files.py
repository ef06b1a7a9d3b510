"""Reads one file as a scenario would."""

from nashmesh.scenario.files.notes import Notes
from nashmesh.scenario.keys.model import NetworkTable
from nashmesh.scenario.networks.network_file import NetworkFile
from nashmesh.scenario.records import read_records
from nashmesh.scenario.schedules import spelled_out


def saved(folder, content, name="table.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def records(kind, path, decimal=None):
    """With what the user is told."""
    return read_records(kind, path, None, decimal, notes := Notes()), notes


def network(path, names="abcd", is_sized=True, **keys):
    """Each round's edges as a set of pairs of names, and what the user is told."""
    table, names = NetworkTable.model_validate({"path": str(path), **keys}), list(names)
    file = NetworkFile(path, table, names if is_sized else None, frozenset(), notes := Notes())
    graphs = spelled_out(table, file.schedule(names, ""), names).graphs
    return [{(a, b) for a, b in graph if a != b} for graph in graphs], notes
