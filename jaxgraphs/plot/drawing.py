"""Pictures of single graphs."""

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.libraries import one_graph
from jaxgraphs.io.networks import Network

_RELAXED_UP_TO = 300  # nodes


def _radial(network: nx.Graph) -> np.ndarray:
    """Rings around the largest hub; each branch gets an angle in proportion to its size."""
    nodes = len(network)
    rooted = network.copy()
    hubs = [max(part, key=network.degree) for part in nx.connected_components(network)]
    rooted.add_edges_from((nodes, hub) for hub in hubs)
    links = list(nx.bfs_edges(rooted, nodes))
    size, depth, start = np.ones(nodes + 1), np.zeros(nodes + 1), np.zeros(nodes + 1)
    for parent, child in reversed(links):
        size[parent] += size[child]
    depth[nodes], used = -1.0 * (len(hubs) == 1), np.zeros(nodes + 1)
    for parent, child in links:
        depth[child], start[child] = depth[parent] + 1, start[parent] + used[parent]
        used[parent] += size[child]
    angle = 2 * np.pi * (start + size / 2) / size[nodes]
    return (depth * np.stack([np.cos(angle), np.sin(angle)])).T[:nodes]


def _positions(network: nx.Graph) -> np.ndarray:
    places = _radial(network)
    if len(network) > _RELAXED_UP_TO:
        return places
    start = dict(enumerate(places))
    if nx.is_connected(network):
        relaxed = nx.kamada_kawai_layout(network, pos=start)
    else:
        relaxed = nx.spring_layout(network, pos=start, seed=0)
    return np.array([relaxed[node] for node in range(len(network))])


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def graph(source: Graphs | Network, ax: Axes | None = None, *, color: str = "C0") -> Axes:
    """Draw one graph, its nodes sized by degree. Self-loops and directions are not shown."""
    one, edges, _ = one_graph(source, None)
    network = nx.empty_graph(one.nodes)
    network.add_edges_from(edges.tolist())
    places, ax = _positions(network), axes(ax)
    scale = min(1.0, 12 / np.sqrt(one.nodes))
    ax.add_collection(
        LineCollection(list(places[edges]), colors="0.55", linewidths=0.8 * scale**0.5, zorder=1)
    )
    ax.scatter(
        places[:, 0],
        places[:, 1],
        s=scale * 7 * np.sqrt(np.asarray(one.degrees) + 0.5),
        color=color,
        linewidths=0,
    )
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return ax
