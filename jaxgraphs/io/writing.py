"""Export graphs as edge lists or GraphML, in a form that `read` reads back unchanged."""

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
from jaxgraphs.io import atomic, ids, libraries, tables
from jaxgraphs.io.formats import edge_lists
from jaxgraphs.io.networks import Network, Options

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".edges": " ", ".edgelist": " "}
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0b-\x1f\ufeff\ufffe\uffff]")


def _edge_list(edges: np.ndarray, names: list[Hashable] | None, delimiter: str) -> str:
    """Return an edge list as text, and refuse names that would not survive being read back."""
    text = io.StringIO()
    mark = "# " if names is None and delimiter == " " else ""  # so NumPy and networkx skip it
    text.write(f"{mark}source{delimiter}target\n")
    if names is None:
        np.savetxt(text, edges, "%d", delimiter)
        return text.getvalue()
    cells = [  # a leading ' stops a spreadsheet from running a name as a formula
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
    except ValueError:  # not only our refusals: int() rejects a name of thousands of digits
        same = False
    if not same or len(set(names)) < len(names):
        raise InputError(
            "An edge list cannot hold these names: some repeat, or would be read as missing or "
            "as another name. Write GraphML instead."
        )
    return text.getvalue()


def _graphml(source: Graphs | Network, names: list[Hashable] | None) -> str:
    """Return GraphML as text. The nodes' ids are their numbers, so their names may repeat."""
    import networkx as nx

    result = libraries.to_networkx(source, range(source.nodes))
    assert not isinstance(result, list)
    for values in result.nodes.values():  # GraphML holds only numbers and text
        for key, value in values.items():
            if not isinstance(value, int | float):
                values[key] = _CONTROL_CHARACTER.sub(" ", str(value))
    if names is not None:
        nx.set_node_attributes(result, dict(enumerate(map(str, names))), "name")
    content = io.BytesIO()
    nx.write_graphml_xml(result, content)
    text = content.getvalue().decode()
    if result.is_multigraph():  # networkx repeats the ids of links, which GraphML forbids
        text = re.sub(r'(<edge [^>]*?) id="\d+"', r"\1", text)
    return text


def _encode(path: Path, source: Graphs | Network, names: Collection[Hashable] | None) -> bytes:
    """Return the bytes of one graph's file, in the format that the suffix of `path` names."""
    _, edges, names = libraries.one_graph(source, names)
    if any(_CONTROL_CHARACTER.search(str(name)) for name in names or ()):
        raise InputError("A name holds a control character, which no format keeps. Remove it.")
    compressed = path.suffix.lower() == ".gz"
    suffix = (path.with_suffix("") if compressed else path).suffix.lower()
    if suffix != ".graphml" and suffix not in _DELIMITERS:
        raise InputError(
            f"Cannot tell a format from the name {path.name}. End it in one of .graphml, "
            f"{', '.join(_DELIMITERS)}. Add .gz after that to compress the file."
        )
    text = (
        _graphml(source, names)
        if suffix == ".graphml"
        else _edge_list(edges, names, _DELIMITERS[suffix])
    )
    # With no time stamp, the same graph always gives the same bytes.
    return gzip.compress(text.encode(), mtime=0) if compressed else text.encode()


def write(
    graphs: Graphs | Network,
    path: FilePath,
    names: Collection[Hashable] | None = None,
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Write each graph to a file, as GraphML or as an edge list.

    Only GraphML holds isolated nodes and the nodes' attributes, and says whether the links are
    directed. In an edge list, a name that a spreadsheet would run as a formula is written after an
    apostrophe, which `read` removes.

    The command `jaxgraphs export RESULT FILE` writes the graphs of a saved result in the same way.

    Args:
        graphs: a `Network`, one graph, or a batch of graphs.
        path: the file's name. The suffix .graphml selects GraphML, and .csv, .tsv, .txt, .edges or
            .edgelist an edge list. A further .gz compresses the file. For a batch, the name must
            hold "{}", which is replaced by each graph's number, from 0.
        names: a name for each node. By default, a network's own names, or else the numbers from 0.
        overwrite: whether to replace files that exist, which are otherwise refused.

    Returns:
        A list of the paths of the files that were written.

    Example:
        >>> import tempfile
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 2]], nodes=3)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     paths = jg.io.write(graph, f"{folder}/path.csv")
        ...     print(paths[0].read_text(), end="")
        source,target
        0,1
        1,2
    """
    pattern = str(atomic.as_path(path))
    each: list[Network] | Graphs = [graphs] if isinstance(graphs, Network) else as_batch(graphs)
    if len(each) > 1 and "{}" not in pattern:
        raise InputError(
            f"There are {len(each)} graphs, and a file holds one. Choose one, or put {{}} in the "
            "file's name, to be replaced by each graph's number."
        )
    targets = [
        atomic.check_writable(pattern.replace("{}", str(n)), overwrite) for n in range(len(each))
    ]
    for number, target in enumerate(targets):
        atomic.write(target, _encode(target, each[number], names))
    return targets
