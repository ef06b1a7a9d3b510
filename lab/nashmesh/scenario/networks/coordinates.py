"""Reads the coordinates that a network's file gives its nodes."""

import numpy as np

from nashmesh.limits import MAX_MAGNITUDE
from nashmesh.scenario.files.columns import is_number
from nashmesh.scenario.networks.edges import Edges
from nashmesh_core.arrays import Array
from nashmesh_topology.schedule import Indices


def longitudes_and_latitudes(edges: Edges) -> Array | None:
    """Return a row of the nodes' longitudes and one of latitudes, in degrees, NaN if unknown."""
    return _attributes(edges, ("longitude", "lon", "lng"), ("latitude", "lat"))


def places_of(edges: Edges, agents: Indices, names: list[str]) -> dict[str, list[float]] | None:
    """Return where to draw each agent, as [east, north]. `agents` has each node's agent, or −1."""
    if (degrees := longitudes_and_latitudes(edges)) is not None:
        latitudes = degrees[1][np.abs(degrees[1]) <= 90]
        # A degree of longitude is shorter away from the equator.
        places = degrees * [[np.cos(np.radians(latitudes.mean())) if len(latitudes) else 1], [1]]
    elif (plane := _attributes(edges, ("x",), ("y",))) is not None:
        places = plane
    else:
        return None
    is_known = (agents >= 0) & (np.abs(places) <= MAX_MAGNITUDE).all(axis=0)
    return {
        names[agents[node]]: [float(f"{value:.7g}") for value in places[:, node]]
        for node in np.flatnonzero(is_known)
    } or None


def _attributes(edges: Edges, *spellings: tuple[str, ...]) -> Array | None:
    """Return a row of numbers for each attribute of the nodes, unless the file lacks one."""
    rows = []
    for headings in spellings:
        if (words := next((edges.nodes[h] for h in headings if h in edges.nodes), None)) is None:
            return None
        rows.append([float(w.replace(",", ".")) if is_number(w) else np.nan for w in words])
    return np.array(rows)
