"""The graph sequence that a scenario asks for."""

from nashmesh.errors import BadKeyError, listing
from nashmesh.games.game import Game
from nashmesh.scenario.model import NetworkTable
from nashmesh_core.seeds import derive_seed
from nashmesh_core.shares import Network
from nashmesh_topology.connectivity import DisconnectedError, connectivity_window
from nashmesh_topology.graphs import GraphSequence


def plan_network(table: NetworkTable, game: Game, seed: int) -> Network:
    graphs = []
    if table.kind == "schedule":
        if table.graphs is None:
            example = '[[["a", "b"], ["b", "a"]]]'
            raise BadKeyError("network.graphs", f"is missing. A schedule looks like {example}.")
        graphs = [
            [[game.index(name, f"network.graphs[{k}]") for name in edge] for edge in graph]
            for k, graph in enumerate(table.graphs)
        ]
    size, network_seed = len(game.names), derive_seed(seed, "network")
    return Network(table.kind, size, table.varying, table.edge_probability, graphs, network_seed)


def checked_window(network: Network, game: Game) -> int:
    try:
        return connectivity_window(network)
    except DisconnectedError as error:
        deaf, unheard = (
            listing([repr(game.names[node]) for node in nodes])
            for nodes in (error.deaf, error.unheard)
        )
        raise BadKeyError(
            "network.graphs",
            f"never strongly connected: {deaf} cannot hear {unheard}, even through others. "
            "Add an edge [sender, receiver] that leads there, in any round.",
        ) from None


def edge_weight(table: NetworkTable, network: Network) -> float | None:
    """The paper's ζ. In-degrees leave out the self-loop; with it, rows would not sum to 1."""
    if table.weights == "uniform":
        return None
    return 0.5 / max(GraphSequence(network).max_in_degree(), 1)
