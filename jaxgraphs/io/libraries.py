"""Conversion to and from networkx, igraph and SciPy."""

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs, as_batch, pair_codes, two_colours
from jaxgraphs.io.networks import Links, Network, Options, marked_modes, of_two_modes

if TYPE_CHECKING:
    import networkx as nx


def one_graph(
    source: Graphs | Network, names: Collection[Hashable] | None
) -> tuple[Graphs, np.ndarray, list[Hashable] | None]:
    """The graph, its links on the host, and its names."""
    if isinstance(source, Network):
        return one_graph(source.graph, source.names if names is None else names)
    batch = as_batch(source)
    if len(batch) != 1:
        raise InputError(f"Expected one graph, not {len(batch)}. Choose one with graphs[0].")
    if names is not None and len(names) != batch.nodes:
        raise InputError(f"There are {len(names)} names for {batch.nodes} nodes. Give one each.")
    edges = np.asarray(batch.edges)[0]
    return batch[0], edges[edges[:, 0] < batch.nodes], None if names is None else list(names)


def to_networkx(graph: Graphs | Network, names: Collection[Hashable] | None = None) -> "nx.Graph":
    """A Graph or DiGraph; a MultiGraph or MultiDiGraph if any link is repeated."""
    import networkx as nx

    modes = getattr(graph, "modes", None)
    graph, edges, names = one_graph(graph, names)
    names = names or list(range(graph.nodes))
    if len(set(names)) < len(names):
        raise InputError(
            "Some nodes share a name, and networkx would merge them. Pass other names."
        )
    repeated = len(np.unique(pair_codes(edges, graph.nodes, graph.directed))) < len(edges)
    kinds: list[type[nx.Graph]] = [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]
    result = kinds[2 * repeated + graph.directed]()
    result.add_nodes_from(names)
    if modes is not None:
        nx.set_node_attributes(result, dict(zip(names, modes.tolist(), strict=True)), "bipartite")
    result.add_edges_from((names[first], names[second]) for first, second in edges.tolist())
    return result


def to_igraph(graph: Graphs | Network, names: Collection[Hashable] | None = None) -> Any:
    """An igraph.Graph, with any names in the attribute "name"."""
    try:
        import igraph
    except ImportError:
        raise InputError("igraph is not installed. Run: pip install igraph") from None
    modes = getattr(graph, "modes", None)
    graph, edges, names = one_graph(graph, names)
    attributes = {"name": names} if names else {}
    attributes |= {} if modes is None else {"type": modes.astype(bool).tolist()}
    return igraph.Graph(graph.nodes, edges.tolist(), graph.directed, vertex_attrs=attributes)


def to_scipy(graph: Graphs | Network) -> sparse.csr_array:
    """The adjacency matrix. An undirected self-loop adds 2 to the diagonal."""
    graph, edges, _ = one_graph(graph, None)
    matrix = sparse.csr_array((np.ones(len(edges), int), tuple(edges.T)), (graph.nodes,) * 2)
    return matrix if graph.directed else matrix + matrix.T


def _of_networkx(graph: "nx.Graph") -> Links:
    places = {node: place for place, node in enumerate(graph)}
    marks = ([graph.nodes[node].get(key) for node in graph] for key in ("bipartite", "type"))
    edges = [(places[a], places[b]) for a, b in graph.edges()]
    return Links(list(graph), edges, graph.is_directed(), marked_modes(*marks))


def _of_igraph(graph: Any) -> Links:
    given = {key: graph.vs[key] for key in graph.vs.attributes()}
    modes = marked_modes(given.get("bipartite", ()), given.get("type", ()))
    names = list(given.get("name", range(graph.vcount())))
    return Links(names, graph.get_edgelist(), graph.is_directed(), modes)


def entries_of(matrix: sparse.csr_array, halved: bool, counted: bool = False) -> np.ndarray:
    """A row and a column for each link. If `counted`, an entry is a number of links."""
    entries = sparse.coo_array(sparse.triu(matrix) if halved else matrix)
    counts = entries.data != 0
    if counted:
        counts = entries.data / np.where(halved & (entries.row == entries.col), 2, 1)
        if (counts % 1).any() or (counts < 0).any() or counts.sum() > checks.MAX_SIZE:
            raise InputError("to keep repeats, entries must count links, with 2 for a self-loop.")
    return np.repeat(np.stack([entries.row, entries.col], axis=1), counts.astype(np.int32), axis=0)


def is_symmetric(matrix: Any) -> bool:
    return matrix.shape[0] == matrix.shape[1] and (matrix != matrix.T).nnz == 0


def shows_two_modes(matrix: sparse.csr_array) -> bool:
    """Whether it is the whole adjacency matrix of a two-mode graph, and not so by chance."""
    if matrix.shape[0] < 5 or not is_symmetric(matrix):
        return False
    return two_colours(entries_of(matrix, True), matrix.shape[0]) is not None


def of_matrix(
    matrix: Any,  # sparse, in any format
    options: Options,
    *,
    counted: bool = False,
    first_name: int = 0,
    undirected: bool = False,
) -> Links:
    """A symmetric matrix has each link once, unless directions are kept and may be."""
    if matrix.ndim != 2:
        raise InputError(f"an adjacency matrix has two axes, and this one is {matrix.shape}.")
    nodes = checks.size("nodes", max(matrix.shape))
    checks.fits_in_memory(f"{nodes:,} names", 200 * nodes, "Check the size of the matrix.")
    matrix = sparse.csr_array(matrix)
    rows, columns = (list(range(first_name, first_name + size)) for size in matrix.shape)
    if len(rows) != len(columns) or (options.bipartite and not shows_two_modes(matrix)):
        if options.bipartite is False:
            raise InputError(f"a matrix of {matrix.shape} is not square. Drop --no-bipartite.")
        return of_two_modes(rows, columns, entries_of(matrix, False, counted), ("row", "column"))
    symmetric = undirected or is_symmetric(matrix)
    edges = entries_of(matrix, symmetric and not options.directed, counted)
    return Links(rows, edges, False if undirected else None if symmetric else True)


def links_of(source: Any, options: Options) -> Links:
    if sparse.issparse(source):
        return of_matrix(source, options, counted=options.keep_repeats)
    if isinstance(source, Graphs | Network):
        graph, edges, names = one_graph(source, None)
        modes = getattr(source, "modes", None)
        return Links(names or list(range(graph.nodes)), edges, graph.directed, modes)
    if hasattr(source, "get_edgelist"):
        return _of_igraph(source)
    if hasattr(source, "is_multigraph"):
        return _of_networkx(source)
    raise InputError(
        "expected a file name, Graphs, a networkx or igraph graph, or a SciPy sparse matrix, "
        f"not {type(source).__name__}."
    )
