"""Convert graphs to and from networkx, igraph and SciPy.

networkx and igraph are imported only when they are needed. Their graphs are recognised by their
methods, so reading one imports neither.

A two-mode network is a bipartite one. Its modes, 0 and 1, are its two kinds of node, which are also
called rows and columns.
"""

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from scipy import sparse

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs, as_batch, pair_codes, two_colours
from jaxgraphs.io.attributes import as_array, as_objects, from_records
from jaxgraphs.io.networks import Links, Network, Options, attributed_links, bipartite_links

if TYPE_CHECKING:
    import networkx as nx


def one_graph(
    source: Graphs | Network, names: Collection[Hashable] | None
) -> tuple[Graphs, np.ndarray, list[Hashable] | None]:
    """Return the source's only graph, its links as a NumPy array, and its nodes' names, if any.

    `names` take precedence over a network's own. A batch of several graphs is refused.
    """
    if isinstance(source, Network):
        return one_graph(source.graph, source.names if names is None else names)
    batch = as_batch(source)
    if len(batch) != 1:
        raise InputError(
            f"Expected one graph, not {len(batch)}. Take graphs[0], or loop over them."
        )
    if names is not None and len(names) != batch.nodes:
        raise InputError(
            f"names must have the length {batch.nodes}, not {len(names)}. Give one name "
            "for each node."
        )
    edges = np.asarray(batch.edges)[0]
    # A row of `edges` that holds the number of nodes is an absent link, and is dropped.
    return batch[0], edges[edges[:, 0] < batch.nodes], None if names is None else list(names)


def _several(source: Graphs | Network) -> list[Graphs]:
    """Return the graphs of a batch of two or more, copied to the host at once, or else nothing."""
    if len(batch := as_batch(source)) == 1:
        return []
    on_host = jax.tree.map(np.asarray, batch)
    return [on_host[chain] for chain in range(len(batch))]


def attribute_lists(source: Graphs | Network) -> dict[str, list]:
    """Return a network's attributes as lists of Python values, with None for the missing ones."""
    arrays = source.attributes if isinstance(source, Network) else {}
    return {key: as_objects(each).tolist() for key, each in arrays.items()}


def to_networkx(
    graph: Graphs | Network, names: Collection[Hashable] | None = None
) -> "nx.Graph | list":
    """Convert a graph, or each graph of a batch, to networkx.

    Args:
        graph: a `Network`, one graph or a batch.
        names: a distinct name for each node. By default, a network's own names, or else the
            numbers from 0.

    Returns:
        A `Graph` or `DiGraph`, or a `MultiGraph` or `MultiDiGraph` if any link is repeated. A
        network's nodes keep their attributes, and the modes of a two-mode network are in the
        attribute "bipartite". A batch of two or more graphs gives a list of these.

    Example:
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2]], nodes=3)
        >>> list(jg.io.to_networkx(path, names=["a", "b", "c"]).edges)
        [('a', 'b'), ('b', 'c')]
    """
    import networkx as nx

    if several := _several(graph):
        return [to_networkx(each, names) for each in several]
    attributes = attribute_lists(graph)
    if (modes := getattr(graph, "modes", None)) is not None:
        attributes["bipartite"] = modes.tolist()
    graph, edges, names = one_graph(graph, names)
    names = names or list(range(graph.nodes))
    if len(set(names)) < len(names):
        raise InputError(
            "Some nodes share a name, and networkx would merge them. Pass other names."
        )
    result: nx.Graph
    if len(np.unique(pair_codes(edges, graph.nodes, graph.directed))) < len(edges):
        result = nx.MultiDiGraph() if graph.directed else nx.MultiGraph()
    else:
        result = nx.DiGraph() if graph.directed else nx.Graph()
    result.add_nodes_from(names)
    for key, values in attributes.items():
        present = {n: value for n, value in zip(names, values, strict=True) if value is not None}
        nx.set_node_attributes(result, present, key)
    result.add_edges_from((names[first], names[second]) for first, second in edges.tolist())
    return result


def to_igraph(graph: Graphs | Network, names: Collection[Hashable] | None = None) -> Any:
    """Convert a graph, or each graph of a batch, to igraph, which must be installed.

    Args:
        graph: a `Network`, one graph or a batch.
        names: a name for each node. By default, a network's own names.

    Returns:
        An `igraph.Graph`. Any names are in the vertex attribute "name", and the modes of a
        two-mode network in "type", beside a network's own attributes. A batch of two or more graphs
        gives a list of these.

    Example:
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2]], nodes=3)
        >>> jg.io.to_igraph(path).degree()
        [1, 2, 1]
    """
    try:
        import igraph
    except ImportError:
        raise InputError("igraph is not installed. Run: pip install igraph") from None
    if several := _several(graph):
        return [to_igraph(each, names) for each in several]
    modes, attributes = getattr(graph, "modes", None), attribute_lists(graph)
    graph, edges, names = one_graph(graph, names)
    if names:
        attributes["name"] = names
    if modes is not None:
        attributes["type"] = modes.astype(bool).tolist()
    return igraph.Graph(graph.nodes, edges.tolist(), graph.directed, vertex_attrs=attributes)


def to_scipy(graph: Graphs | Network) -> sparse.csr_array | list:
    """Return the adjacency matrix of a graph, or of each graph of a batch.

    Args:
        graph: a `Network`, one graph or a batch.

    Returns:
        A sparse matrix whose entry (i, j) counts the links from node i to node j. For an
        undirected graph it is symmetric, and a self-loop adds 2 to the diagonal. A batch of two or
        more graphs gives a list of these.

    Example:
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2]], nodes=3)
        >>> jg.io.to_scipy(path).toarray().tolist()
        [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    """
    if several := _several(graph):
        return [to_scipy(each) for each in several]
    graph, edges, _ = one_graph(graph, None)
    matrix = sparse.csr_array((np.ones(len(edges), int), tuple(edges.T)), (graph.nodes,) * 2)
    return matrix if graph.directed else matrix + matrix.T


def matrix_edges(
    matrix: sparse.csr_array, *, halved: bool = False, counted: bool = False
) -> np.ndarray:
    """Return the row and the column of each link in a matrix, as [links, 2].

    If `halved`, only the upper triangle is read. If `counted`, an entry is a number of links.
    Otherwise any entry but zero is one link.
    """
    entries = sparse.coo_array(sparse.triu(matrix) if halved else matrix)
    counts = entries.data != 0
    if counted:
        # In a symmetric matrix, a self-loop adds 2 to the diagonal.
        counts = entries.data / np.where(halved & (entries.row == entries.col), 2, 1)
        if (counts % 1).any() or (counts < 0).any() or counts.sum() > checks.MAX_SIZE:
            raise InputError(
                "to keep repeats, the entries must count links, with 2 on the diagonal for a "
                "self-loop. If they are weights, drop --keep-repeats (keep_repeats=True in "
                "Python)."
            )
    return np.repeat(np.stack([entries.row, entries.col], axis=1), counts.astype(np.int32), axis=0)


def is_symmetric(matrix: Any) -> bool:
    return matrix.shape[0] == matrix.shape[1] and (matrix != matrix.T).nnz == 0


def is_bipartite_adjacency(matrix: sparse.csr_array) -> bool:
    """Return whether this is a two-mode graph's full adjacency matrix, with all nodes on each axis.

    A matrix of under five rows could be so by chance, and does not count.
    """
    if matrix.shape[0] < 5 or not is_symmetric(matrix):
        return False
    return two_colours(matrix_edges(matrix, halved=True), matrix.shape[0]) is not None


def from_matrix(
    matrix: Any,  # sparse, in any format
    options: Options,
    *,
    counted: bool = False,
    first_name: int = 0,
    undirected: bool = False,
) -> Links:
    """Return the links of a sparse matrix. One that is not square has two modes.

    A symmetric matrix gives each link once, unless directions are kept. `undirected` says that
    the source declares the links to have no direction. Nodes are named by their numbers, from
    `first_name`. For `counted`, see `matrix_edges`.
    """
    if matrix.ndim != 2:
        raise InputError(
            f"an adjacency matrix has two axes, but this array has the shape {matrix.shape}."
        )
    nodes = checks.size("nodes", max(matrix.shape))
    # Allow about 200 bytes for each node.
    checks.fits_in_memory(f"{nodes:,} names", 200 * nodes, "Check the size of the matrix.")
    matrix = sparse.csr_array(matrix)
    rows, columns = (list(range(first_name, first_name + size)) for size in matrix.shape)
    if len(rows) != len(columns) or (options.bipartite and not is_bipartite_adjacency(matrix)):
        if options.bipartite is False:
            raise InputError(
                f"a matrix of shape {matrix.shape} is not square, so its rows and columns cannot "
                "be the same nodes. Drop --no-bipartite (bipartite=False in Python)."
            )
        return bipartite_links(
            rows, columns, matrix_edges(matrix, counted=counted), ("row", "column")
        )
    symmetric = undirected or is_symmetric(matrix)
    edges = matrix_edges(matrix, halved=symmetric and not options.directed, counted=counted)
    # A symmetric matrix leaves open whether the links have directions, which None stands for.
    return Links(rows, edges, False if undirected else None if symmetric else True)


def from_object(source: Any, options: Options) -> Links:
    """Return the links of a sparse matrix, of one of our graphs, or of another library's graph."""
    if sparse.issparse(source):
        return from_matrix(source, options, counted=options.keep_repeats)
    if isinstance(source, Graphs | Network):
        graph, edges, names = one_graph(source, None)
        modes, attributes = getattr(source, "modes", None), getattr(source, "attributes", None)
        names = names or list(range(graph.nodes))
        return Links(names, edges, graph.directed, modes, attributes=attributes)
    if hasattr(source, "get_edgelist"):  # igraph
        attributes = {key: as_array(source.vs[key]) for key in source.vs.attributes()}
        names = source.vs["name"] if "name" in attributes else list(range(source.vcount()))
        return attributed_links(names, source.get_edgelist(), source.is_directed(), attributes)
    if hasattr(source, "is_multigraph"):  # networkx
        index = {name: node for node, name in enumerate(source)}
        pairs = [(index[first], index[second]) for first, second in source.edges()]
        attributes = from_records(list(source.nodes.values()))
        return attributed_links(list(source), pairs, source.is_directed(), attributes)
    raise InputError(
        "expected a file name, Graphs, a networkx or igraph graph, or a SciPy sparse matrix, "
        f"not {type(source).__name__}."
    )
