"""Pictures of single graphs.

Nodes are placed on rings around the largest hub. A small graph is then relaxed from there, by the
method of Kamada and Kawai (1989), or of Fruchterman and Reingold (1991) if it is not connected.
"""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.libraries import one_graph
from jaxgraphs.io.networks import Network

# Larger graphs keep the radial layout, since each step of relaxation costs N**2.
_RELAXED_UP_TO = 300  # nodes


def _radial(network: nx.Graph) -> np.ndarray:
    """Return positions on rings by depth. Each branch gets an angle in proportion to its size."""
    nodes = len(network)
    rooted = network.copy()  # with an extra node, which joins the largest hubs of the components
    hubs = [max(part, key=network.degree) for part in nx.connected_components(network)]
    rooted.add_edges_from((nodes, hub) for hub in hubs)
    links = list(nx.bfs_edges(rooted, nodes))
    # The number of nodes in each node's branch of the breadth-first tree, itself included.
    size = np.ones(nodes + 1)
    for parent, child in reversed(links):
        size[parent] += size[child]
    # Angles are counted in nodes. A branch's sector begins at `start`, and `used` is how much of it
    # has been given to its children so far.
    depth, start, used = np.zeros((3, nodes + 1))
    depth[nodes] = -1 if len(hubs) == 1 else 0  # a single hub lies at the centre
    for parent, child in links:
        depth[child] = depth[parent] + 1
        start[child] = start[parent] + used[parent]
        used[parent] += size[child]
    angle = 2 * np.pi * (start + size / 2) / size[nodes]
    return (depth * np.stack([np.cos(angle), np.sin(angle)])).T[:nodes]


def _positions(network: nx.Graph) -> np.ndarray:
    """Return the position of each node, as [nodes, 2]."""
    places = _radial(network)
    if len(network) > _RELAXED_UP_TO:
        return places
    start = dict(enumerate(places))
    if nx.is_connected(network):
        relaxed = nx.kamada_kawai_layout(network, pos=start)
    else:
        relaxed = nx.spring_layout(network, pos=start, seed=0)
    return np.array([relaxed[node] for node in range(len(network))])


def axes(ax: Axes | None, **properties: Any) -> Axes:
    """Return `ax`, or the current axes if it is None, with these scales and labels set."""
    if ax is None:
        from matplotlib import pyplot  # it starts a backend, so it is imported only if needed

        ax = pyplot.gca()
    ax.set(**properties)
    return ax


def graph(source: Graphs | Network, ax: Axes | None = None, *, color: str = "C0") -> Axes:
    """Draw one graph, with its nodes sized by degree. Self-loops and directions are not shown.

    Args:
        source: one graph, or a `Network`.
        ax: the matplotlib axes to draw on. By default they are the current ones.
        color: the colour of the nodes.

    Returns:
        The axes.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> ax = jg.plot.graph(jg.draw(jax.random.key(0), jg.Trees(20), 1)[0])
    """
    one, edges, _ = one_graph(source, None)
    network = nx.empty_graph(one.nodes)
    network.add_edges_from(edges.tolist())
    places = _positions(network)
    ax = axes(ax, aspect="equal", adjustable="datalim")
    # Above 144 nodes, the dots and lines shrink so that they stay apart.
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
    ax.set_axis_off()
    return ax
