"""Export graphs as edge lists and GraphML."""

import csv
import gzip
import io
import re
from collections.abc import Collection, Hashable
from pathlib import Path

import numpy as np

from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath
from jaxgraphs.graphs.batch import Graphs, as_batch
from jaxgraphs.io import ids, libraries, tables
from jaxgraphs.io.formats import edge_lists
from jaxgraphs.io.networks import Network, Options
from jaxgraphs.io.storage import atomic

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".edges": " ", ".edgelist": " "}


def _edge_list(edges: np.ndarray, names: list[Hashable] | None, delimiter: str) -> str:
    text = io.StringIO()
    mark = "# " if names is None and delimiter == " " else ""  # which NumPy and networkx skip
    text.write(f"{mark}source{delimiter}target\n")
    if names is None:
        np.savetxt(text, edges, "%d", delimiter)
        return text.getvalue()
    cells = [
        "'" + name if ids.FORMULA.match(name) and not tables.NUMBER.fullmatch(name) else name
        for name in map(str, names)
    ]
    writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_ALL, lineterminator="\n")
    writer.writerows((cells[first], cells[second]) for first, second in edges.tolist())
    try:
        back = edge_lists.parse(text.getvalue(), Options())
        same = [back.names[end] for end in np.ravel(back.edges)] == [
            names[end] for end in edges.ravel()
        ]
    except ValueError:
        same = False
    if not same or len(set(names)) < len(names):
        raise InputError(
            "An edge list cannot hold these names: some repeat, or would be read as missing or "
            "as another name. Write GraphML instead."
        )
    return text.getvalue()


def _graphml(graph: Graphs, modes: np.ndarray | None, names: list[Hashable] | None) -> str:
    import networkx as nx

    result = libraries.to_networkx(graph)
    if names is not None:
        nx.set_node_attributes(result, dict(enumerate(map(str, names))), "name")
    if modes is not None:
        nx.set_node_attributes(result, dict(enumerate(modes.tolist())), "bipartite")
    content = io.BytesIO()
    nx.write_graphml_xml(result, content)
    text = content.getvalue().decode()
    if result.is_multigraph():  # networkx repeats the ids of links, which GraphML forbids
        text = re.sub(r'(<edge [^>]*?) id="\d+"', r"\1", text)
    return text


def _content(path: Path, source: Graphs | Network, names: Collection[Hashable] | None) -> bytes:
    graph, edges, names = libraries.one_graph(source, names)
    if any(re.search("[\x00-\x08\x0b-\x1f\ufeff\ufffe\uffff]", str(name)) for name in names or ()):
        raise InputError("A name holds a control character, which no format keeps. Remove it.")
    packed = path.suffix.lower() == ".gz"
    suffix = (path.with_suffix("") if packed else path).suffix.lower()
    if suffix != ".graphml" and suffix not in _DELIMITERS:
        raise InputError(
            f"Cannot tell a format from {path.name}. End it in .graphml or "
            f"{', '.join(_DELIMITERS)}, with .gz after that if you like."
        )
    text = (
        _graphml(graph, getattr(source, "modes", None), names)
        if suffix == ".graphml"
        else _edge_list(edges, names, _DELIMITERS[suffix])
    )
    return gzip.compress(text.encode(), mtime=0) if packed else text.encode()


def write(
    graphs: Graphs | Network,
    path: FilePath,
    names: Collection[Hashable] | None = None,
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Write GraphML or an edge list, by the suffix of `path`, and return the files written.

    For a batch, `path` holds "{}", which becomes each graph's number. An edge list does not hold
    isolated nodes or say whether links are directed.
    """
    pattern = str(atomic.as_path(path))
    each: list[Network] | Graphs = [graphs] if isinstance(graphs, Network) else as_batch(graphs)
    if len(each) > 1 and "{}" not in pattern:
        raise InputError(
            f"There are {len(each)} graphs. Choose one, or put {{}} in the name for their numbers."
        )
    targets = [
        atomic.check_writable(pattern.replace("{}", str(n)), overwrite) for n in range(len(each))
    ]
    for number, target in enumerate(targets):
        atomic.write(target, _content(target, each[number], names))
    return targets
