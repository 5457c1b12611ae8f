"""Pictures of single graphs.

Each connected component is laid out by itself, and the components are set in rows. A small graph is
laid out by the method of Kamada and Kawai (1989). In a large one, a tree is drawn on rings around
its largest hub, and a component with many cycles by pivot multidimensional scaling (Brandes and
Pich, 2007). Both take a time roughly in proportion to the number of links.
"""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogFormatter
from scipy.sparse import csgraph

from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.libraries import one_graph
from jaxgraphs.io.networks import Network

# The most nodes in a small graph. Each step of Kamada and Kawai's method costs N**2.
_SMALL = 300
_PIVOTS = 50  # the number of nodes from which distances are measured
# Links are opaque up to this total length, in widths of the picture, and fade beyond it.
_OPAQUE_LENGTH = 150


def _radial(network: nx.Graph, part: list[int]) -> np.ndarray:
    """Place a component on rings by depth. Each branch gets an angle in proportion to its size."""
    links = list(nx.bfs_edges(network, max(part, key=network.degree)))
    # The number of nodes in each node's branch of the breadth-first tree, itself included.
    size = dict.fromkeys(part, 1)
    for parent, child in reversed(links):
        size[parent] += size[child]
    # Angles are counted in nodes. A branch's sector begins at `start`, and `used` is how much of it
    # has been given to its children so far.
    depth, start, used = (dict.fromkeys(part, 0) for _ in range(3))
    for parent, child in links:
        depth[child] = depth[parent] + 1
        start[child] = start[parent] + used[parent]
        used[parent] += size[child]
    radius, angle = np.array([(depth[node], start[node] + size[node] / 2) for node in part]).T
    return (radius * [wave(2 * np.pi * angle / len(part)) for wave in (np.cos, np.sin)]).T


def _pivot_scaling(network: nx.Graph, part: list[int]) -> np.ndarray:
    """Place a component along the two principal axes of its distances from a few random nodes."""
    random = np.random.default_rng(0)
    adjacency = nx.to_scipy_sparse_array(network, part)
    pivots = random.permutation(len(part))[:_PIVOTS]
    squares = csgraph.shortest_path(adjacency, unweighted=True, indices=pivots).T ** 2
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    places = vectors[:, :2] * np.sqrt(values[:2])
    # Nodes with equal distances, such as the leaves of a hub, would coincide, so they are spread
    # over an area in proportion to their number.
    _, group, count = np.unique(places.round(9), axis=0, return_inverse=True, return_counts=True)
    spread = places.std() * np.sqrt(2 * (count[group.ravel(), None] - 1) / len(part))
    return places + spread * random.normal(size=places.shape)


def _layout(network: nx.Graph, part: list[int]) -> np.ndarray:
    """Return the positions of one component's nodes, by the method that suits it."""
    # Rings suit a component that has few nodes, or is nearly a tree, with a mean degree of about 2.
    mean_degree = sum(degree for _, degree in network.degree(part)) / len(part)
    if len(network) > _SMALL and len(part) > _PIVOTS and mean_degree > 2.1:
        return _pivot_scaling(network, part)
    places = _radial(network, part)
    if len(network) > _SMALL:
        return places
    relaxed = nx.kamada_kawai_layout(
        network.subgraph(part), pos=dict(zip(part, places, strict=True))
    )
    return np.array([relaxed[node] for node in part])


def _positions(network: nx.Graph) -> np.ndarray:
    """Return the position of each node, as [nodes, 2], in a picture whose width is about 1.

    Each component gets a square whose area is its share of the nodes. The squares fill rows, from
    the largest at the top left.
    """
    places = np.zeros((len(network), 2))
    left = top = bottom = 0.0
    for part in sorted(map(sorted, nx.connected_components(network)), key=len, reverse=True):
        side = (len(part) / len(network)) ** 0.5
        if left + side > 1.1:
            left, top = 0.0, bottom
        places[part] = left + side / 2, top - side / 2
        if len(part) > 1:
            own = _layout(network, part)
            zoom = (side - 0.6 / len(network) ** 0.5) / np.ptp(own, axis=0).max()  # with a margin
            places[part] += zoom * (own - (own.min(0) + own.max(0)) / 2)
        left, bottom = left + side, min(bottom, top - side)
    return places


def axes(ax: Axes | None, **properties: Any) -> Axes:
    """Return `ax`, or the current axes if it is None, with these scales and labels set."""
    if ax is None:
        from matplotlib import pyplot  # it starts a backend, so it is imported only if needed

        ax = pyplot.gca()
    ax.set(**properties)
    if properties.get("xscale") == "log":
        # A short axis has its minor ticks labelled, and labels such as 2 x 10^0 would overlap.
        ax.xaxis.set_minor_formatter(LogFormatter())
    return ax


def in_words(name: str) -> str:
    """Return an observable's name as a label. A dollar sign is escaped, so it starts no formula."""
    return name.replace("_", " ").replace("$", r"\$")


def graph(source: Graphs | Network, ax: Axes | None = None, *, color: str = "C0") -> Axes:
    """Draw one graph, with its nodes sized by degree. Self-loops and directions are not shown.

    A graph of up to 300 nodes is laid out by the method of Kamada and Kawai (1989). A larger tree
    is drawn on rings around its largest hub. A larger graph with many cycles is laid out by
    multidimensional scaling of its distances, which shows communities and geometry. Components are
    set side by side, and links fade where there are many. 100,000 nodes take some seconds.

    Above 300 nodes, hubs are drawn on top in red. These are the nodes whose degree is more than ten
    times the mean and a tenth of the largest.

    Args:
        source: one graph, or a `Network`.
        ax: the matplotlib axes to draw on. By default they are the current ones.
        color: the colour of the other nodes.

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
    length = np.linalg.norm(np.diff(places[edges], axis=1), axis=2).sum()
    ax.add_collection(
        LineCollection(
            list(places[edges]),
            colors="0.55",
            linewidths=0.8 * scale**0.5,
            alpha=np.clip(_OPAQUE_LENGTH / max(length, 1), 0.02, 1),
            zorder=1,
            rasterized=len(edges) > 20_000,  # which keeps PDF and SVG files small
        )
    )
    degrees = np.asarray(one.degrees)
    sizes = scale * 7 * np.sqrt(degrees + 0.5)
    # Dots shrink faster in very large graphs, so that they cover the same share of the picture.
    ax.scatter(places[:, 0], places[:, 1], sizes * min(1, 4 * scale), color=color, linewidths=0)
    if one.nodes > _SMALL:
        hubs = degrees > max(10 * degrees.mean(), degrees.max() / 10)
        ax.scatter(places[hubs, 0], places[hubs, 1], sizes[hubs] + 3, "C3", ec="w", lw=0.3)
    ax.set_axis_off()
    return ax
