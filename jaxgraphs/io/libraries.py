"""Conversion to and from networkx, igraph and SciPy, and the formats that they read."""

import io
import re
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from jaxgraphs import checks
from jaxgraphs.graphs import Graphs, as_batch, pair_codes
from jaxgraphs.io.networks import Links, Network


def one_graph(source: Graphs | Network, names: Any) -> tuple[Graphs, np.ndarray, list[Any] | None]:
    """The graph, its links on the host, and its names."""
    if isinstance(source, Network):
        return one_graph(source.graph, source.names if names is None else names)
    batch = as_batch(source)
    if len(batch) != 1:
        raise ValueError(f"Expected one graph, not {len(batch)}. Choose one with graphs[0].")
    if names is not None and len(names) != batch.nodes:
        raise ValueError(f"There are {len(names)} names for {batch.nodes} nodes. Give one each.")
    return batch[0], np.asarray(batch.edges)[0], None if names is None else list(names)


def to_networkx(graph: Graphs | Network, names: Any = None) -> Any:
    """A Graph or DiGraph; a MultiGraph or MultiDiGraph if any link is repeated."""
    import networkx as nx

    graph, edges, names = one_graph(graph, names)
    names = names or list(range(graph.nodes))
    if len(set(names)) < len(names):
        raise ValueError(
            "Some nodes share a name, and networkx would merge them. Pass other names."
        )
    repeated = len(np.unique(pair_codes(edges, graph.nodes, graph.directed))) < len(edges)
    result = [[nx.Graph, nx.DiGraph], [nx.MultiGraph, nx.MultiDiGraph]][repeated][graph.directed]()
    result.add_nodes_from(names)
    result.add_edges_from((names[first], names[second]) for first, second in edges.tolist())
    return result


def to_igraph(graph: Graphs | Network, names: Any = None) -> Any:
    """An igraph.Graph, with any names in the attribute "name"."""
    try:
        import igraph
    except ImportError:
        raise ValueError("igraph is not installed. Run: pip install igraph") from None
    graph, edges, names = one_graph(graph, names)
    attributes = {"name": names} if names else {}
    return igraph.Graph(graph.nodes, edges.tolist(), graph.directed, vertex_attrs=attributes)


def to_scipy(graph: Graphs | Network) -> sparse.csr_array:
    """The adjacency matrix. An undirected self-loop adds 2 to the diagonal."""
    graph, edges, _ = one_graph(graph, None)
    matrix = sparse.csr_array((np.ones(len(edges), int), tuple(edges.T)), (graph.nodes,) * 2)
    return matrix if graph.directed else matrix + matrix.T


def _of_networkx(graph: Any, label_keys: tuple[str, ...] = ()) -> Links:
    places = {node: place for place, node in enumerate(graph)}
    names = list(graph)
    if label_keys:
        names = [
            str(next((data[key] for key in label_keys if key in data), node))
            for node, data in graph.nodes(data=True)
        ]
    return Links(names, [(places[a], places[b]) for a, b in graph.edges()], graph.is_directed())


def _of_matrix(matrix: Any, counted: bool, first_name: int = 0) -> Links:
    """Entries are numbers of links if `counted`; otherwise any entry but zero is one link."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"an adjacency matrix is square, and this one is {matrix.shape}.")
    nodes = checks.size("nodes", matrix.shape[0])
    checks.fits_in_memory(f"{nodes:,} names", 100 * nodes, "Check the size of the matrix.")
    matrix = sparse.csr_array(matrix)
    symmetric = (matrix != matrix.T).nnz == 0
    entries = sparse.coo_array(sparse.triu(matrix) if symmetric else matrix)
    counts = (entries.data != 0).astype(int)
    if counted:
        halved = entries.data / np.where(symmetric & (entries.row == entries.col), 2, 1)
        if (halved % 1).any() or (halved < 0).any() or halved.sum() > checks.MAX_SIZE:
            raise ValueError("to keep repeats, entries must count links, with 2 for a self-loop.")
        counts = halved.astype(int)
    edges = np.repeat(np.stack([entries.row, entries.col], axis=1), counts, axis=0)
    return Links(list(range(first_name, first_name + nodes)), edges, not symmetric)


def links_of(source: Any, counted: bool) -> Links:
    if sparse.issparse(source):
        return _of_matrix(source, counted)
    if isinstance(source, Graphs | Network):
        graph, edges, names = one_graph(source, None)
        return Links(names or list(range(graph.nodes)), edges, graph.directed)
    if hasattr(source, "get_edgelist"):
        labels = source.vs["name"] if "name" in source.vs.attributes() else range(source.vcount())
        return Links(list(labels), source.get_edgelist(), source.is_directed())
    if hasattr(source, "is_multigraph"):
        return _of_networkx(source)
    raise ValueError(
        "expected a file name, Graphs, a networkx or igraph graph, or a SciPy sparse matrix, "
        f"not {type(source).__name__}."
    )


def _by_library(name: str, read: Any) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read()
    except Exception as error:  # these readers report a bad file in many ways
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
        raise ValueError(f"not valid {name}: {cause}. Mend it, or give --format.") from None


def parse_gml(text: str) -> Links:
    import networkx as nx

    text = re.sub(r"(?m)^([^\"#\n]*?\bgraph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    return _of_networkx(_by_library("GML", lambda: nx.parse_gml(text, None)), ("label", "name"))


def parse_graphml(text: str) -> Links:
    import networkx as nx

    if "<!ENTITY" in text:
        raise ValueError("XML entities are not supported. Save the graph without them.")
    if len(re.findall(r"<(?:\w+:)?graph[\s>]", re.sub(r"(?s)<!--.*?-->", "", text))) > 1:
        raise ValueError("there are several graphs, or nested ones. Save one flat graph.")
    text = re.sub(r"^\s*<\?xml[^>]*>", "", text)  # already decoded
    text = re.sub(r"(<edge\b[^>]*?)\sid=(\"[^\"]*\"|'[^']*')", r"\1", text)  # equal ids would merge
    graph = _by_library("GraphML", lambda: nx.parse_graphml(text, force_multigraph=True))
    return _of_networkx(graph, ("name", "label"))


def parse_matrix_market(text: str) -> Links:
    from scipy.io import mminfo, mmread

    lines = [line.strip() for line in text.split("\n") if line.strip()]
    content = ("\n".join(lines) + "\n").encode()
    rows, columns, entries, *_ = _by_library("Matrix Market", lambda: mminfo(io.BytesIO(content)))
    if entries > 2 * len(lines) + 2:
        raise ValueError(f"the header promises {entries:,} entries. The file may be cut short.")
    checks.size("nodes", max(rows, columns))
    if comma := re.search(r"(?m)^[^%\n]*,", text):
        line = text.count("\n", 0, comma.start()) + 1
        raise ValueError(
            f"line {line}: Matrix Market has no commas. Use spaces and decimal points."
        )
    links = _of_matrix(_by_library("Matrix Market", lambda: mmread(io.BytesIO(content))), False, 1)
    return links._replace(names=list(map(str, links.names)))
