"""Build a `Network` from the links that a reader found.

Every reader takes `Options` and returns `Links`. `assemble` then sets self-loops and repeated
links aside, decides whether the network has two modes (is bipartite), and builds the graph.

The modes are the two kinds of node. Those of mode 0 are called rows and those of mode 1 columns, as
in the matrix of such a network.
"""

import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs, count_components, pair_codes, two_colours


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, and a list to which readers add notes for the user."""

    format: str | None = None
    directed: bool = False
    keep_repeats: bool = False
    header: bool | None = None
    delimiter: str | None = None
    text_ids: bool = False
    columns: tuple[int | str, ...] | None = None
    bipartite: bool | None = None
    where: int | str | None = None
    part: str | None = None
    notes: list[str] = field(default_factory=list)


class Links(NamedTuple):
    """The nodes and links that a reader found, with any self-loops and repeats."""

    names: list[Any]
    edges: Any  # pairs of indices into `names`
    directed: bool | None = False  # as the source declares; None if it does not say
    modes: np.ndarray | None = None  # 0 or 1 for each node, if the source has two kinds of node
    # True if the only evidence for `modes` is that the two columns of an edge list share no node.
    # That is ignored in a forest, which is always bipartite.
    modes_guessed: bool = False
    attributes: dict[str, np.ndarray] | None = None  # each in the order of `names`


@dataclass(frozen=True, eq=False)
class Network:
    """A network as `read` returns it, with the names of its nodes.

    Observables, `analyze`, `infer` and the writers of this module all take one.

    Attributes:
        graph: the network as `Graphs` that hold one graph, whose nodes are numbered from 0.
        names: the name of each node in the source. Node i of `graph` is `names[i]`.
        nodes: the number of nodes.
        links: the number of links in `graph`.
        components: the number of connected components, whatever the links' directions.
        self_loops: the number of self-loops that were dropped, which is 0 with `keep_repeats`.
        repeats: the number of repeated links that were dropped, which is 0 with `keep_repeats`.
        notes: sentences that say how the source was interpreted.
        modes: in a two-mode (bipartite) network, an array with 0 for each row node and 1 for each
            column node. Otherwise it is None.
        attributes: for each attribute of the nodes, an array of its values in the order of `names`.
            Numbers are integers or floats, with NaN where one is missing. Text is in an array of
            objects, with None where it is missing.

    Example:
        >>> import jaxgraphs as jg
        >>> import networkx as nx
        >>> network = jg.io.read(nx.Graph([("Ann", "Bo"), ("Bo", "Cy"), ("Cy", "Cy")]))
        >>> network
        Network(nodes=3, links=2, components=1, self_loops=1, repeats=0, notes=[])
        >>> dict(zip(network.names, network.graph.degrees.tolist()))
        {'Ann': 1, 'Bo': 2, 'Cy': 1}
    """

    graph: Graphs = field(repr=False)
    names: list[Any] = field(repr=False)
    nodes: int
    links: int
    components: int
    self_loops: int
    repeats: int
    notes: list[str]
    modes: np.ndarray | None = field(default=None, repr=False)
    attributes: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        # A network that an earlier release pickled has no attributes.
        vars(self).update({"attributes": {}} | state)


# The reading of a table as an edge list, for `ambiguity`. It leaves the columns to the user.
AS_EDGE_LIST = ("an edge list", "--columns and the numbers of the two columns of ends")


def ambiguity(doubt: str, *readings: tuple[str, str], shown: str = "") -> InputError:
    """Return the error for a file that can be read in several ways.

    `doubt` says what is unclear. Each reading is a pair: what the file could be, and the option
    that says so. `shown` is a preview of the table.
    """
    choices = "; or ".join(f"{what}: give {option}" for what, option in readings)
    return InputError(
        f"{doubt}. It could be {choices}. Python has keywords of the same names.{shown}"
    )


def as_pairs(edges: ArrayLike) -> np.ndarray:
    """Return the links as an int32 array of shape [links, 2]."""
    return np.asarray(edges, np.int32).reshape(-1, 2)


def is_reciprocal(edges: np.ndarray) -> bool:
    """Return whether each link is listed as often in one direction as in the other."""
    nodes = int(edges.max(initial=0)) + 1
    forth, back = (np.sort(pair_codes(each, nodes, True)) for each in (edges, edges[:, ::-1]))
    return np.array_equal(forth, back)


def adjacency_links(rows: list[list[str]]) -> Links:
    """Return the links from the first cell of each row to its other cells.

    Nodes are numbered in the order of their own rows, and then in the order of first mention.
    """
    rows = [[unicodedata.normalize("NFC", cell) for cell in row if cell] for row in rows]
    index = {name: node for node, name in enumerate(dict.fromkeys(row[0] for row in rows))}
    pairs = [
        (index[row[0]], index.setdefault(cell, len(index))) for row in rows for cell in row[1:]
    ]
    return Links(list(index), as_pairs(pairs), None)


def mixed_links(
    names: list[Any],
    edges: ArrayLike,
    one_way: ArrayLike,
    options: Options,
    modes: np.ndarray | None = None,
) -> Links:
    """Return links of which only those marked in `one_way` have a direction.

    If directions are kept and some link has one, each of the others runs both ways.
    """
    edges, one_way = as_pairs(edges), np.asarray(one_way, bool)
    if options.directed and one_way.any():
        edges = np.concatenate([edges, edges[~one_way & (edges[:, 0] != edges[:, 1]), ::-1]])
    return Links(names, edges, bool(one_way.any()), modes)


def bipartite_links(
    rows: Sequence[Hashable],
    columns: Sequence[Hashable],
    edges: ArrayLike,
    prefixes: tuple[str, str] | None = None,
) -> Links:
    """Return two-mode links, from pairs of an index into `rows` and an index into `columns`.

    The `prefixes` go before the names of each mode, to tell equal names apart.
    """
    if prefixes is not None:
        rows = [f"{prefixes[0]} {name}" for name in rows]
        columns = [f"{prefixes[1]} {name}" for name in columns]
    modes = np.repeat([0, 1], [len(rows), len(columns)])
    return Links(
        [*rows, *columns], as_pairs(edges) + np.array([0, len(rows)], np.int32), None, modes
    )


def declared_modes(attributes: dict[str, np.ndarray]) -> np.ndarray | None:
    """Return the modes that the nodes' attributes declare, or None.

    networkx's "bipartite" may take any two values. igraph's "type" counts only if it is boolean,
    since the name has many other uses.
    """
    digits = {"false": "0", "true": "1", "0.0": "0", "1.0": "1", "nan": "none"}
    for key in ("bipartite", "type"):
        spelled = (str(value).strip().lower() for value in attributes.get(key, ()))
        words = [digits.get(word, word) for word in spelled]
        kinds = sorted(set(words))
        if kinds == ["0", "1"] or (key == "bipartite" and len(kinds) == 2 and "none" not in kinds):
            return np.array([word == kinds[1] for word in words], int)
    return None


def attributed_links(
    names: list, edges: ArrayLike, directed: bool | None, attributes: dict[str, np.ndarray]
) -> Links:
    """Return links between nodes that have attributes, which may declare two modes."""
    return Links(names, edges, directed, declared_modes(attributes), attributes=attributes)


def _find_modes(
    found: Links, edges: np.ndarray, components: int, options: Options
) -> np.ndarray | None:
    """Return each node's mode, or None for a one-mode network.

    The reader's modes are used if every link joins the two. If the reader found none and the user
    asked for two, they are inferred from the links.
    """
    modes, nodes = found.modes, len(found.names)
    is_forest = len(edges) == nodes - components
    if options.bipartite is False or (found.modes_guessed and is_forest):
        return None
    if modes is not None and (modes[edges[:, 0]] != modes[edges[:, 1]]).all():
        if modes.min() < 0:
            raise InputError(
                f"it has two modes, and that of {found.names[modes.argmin()]!r}, which is only in "
                "the node table, is unknown. Give the table a column bipartite of 0 and 1, or give "
                "--no-bipartite."
            )
        return modes
    if not options.bipartite:
        if modes is not None:
            options.notes.append("The nodes' two modes were ignored: some links stay within one.")
        return None
    if modes is not None or (colours := two_colours(edges, nodes)) is None:
        raise InputError(
            "it is not bipartite, since some link joins two nodes of one mode. Remove "
            "that link, or drop --bipartite (bipartite=True in Python)."
        )
    is_isolated = np.bincount(edges.ravel(), minlength=nodes) == 0
    is_target = np.bincount(edges[:, 1], minlength=nodes) > 0
    rows_first = edges[:, 0].max() < edges[:, 1].min()
    # Each link runs from a row to a column if all first ends are numbered below all second ends, or
    # if the links are directed and no node is both a source and a target.
    if rows_first or (found.directed and not is_target[edges[:, 0]].any()):
        modes = is_target.astype(int)
    elif components - is_isolated.sum() == 1:  # one component has only one two-colouring
        # The linked node with the lowest number is taken for a row.
        modes = colours ^ colours[edges.min()]
    else:
        raise InputError(
            f"it has {components} components, so its links leave open which nodes are of "
            "the same mode. Give each node the attribute bipartite, or save an edge list with a "
            "column for each mode."
        )
    if is_isolated.any():
        options.notes.append("Nodes with no link were taken for columns if they follow every row.")
    return np.where(
        is_isolated, np.arange(nodes) > np.flatnonzero((modes == 0) & ~is_isolated)[-1], modes
    )


def _drop_repeats(edges: np.ndarray, nodes: int, directed: bool) -> np.ndarray:
    """Keep the first copy of each link, in the original order."""
    codes = pair_codes(edges, nodes, directed)
    if (np.diff(np.sort(codes)) != 0).all():  # ruling repeats out is quicker than locating them
        return edges
    return edges[np.sort(np.unique(codes, return_index=True)[1])]


def assemble(found: Links, options: Options) -> Network:
    """Apply the user's options to a reader's links, and return the network."""
    names, edges = found.names, as_pairs(found.edges)
    if options.directed and found.directed is False:
        raise InputError(
            "the links have no direction to keep. Drop --directed (directed=True in Python)."
        )
    loops = repeats = 0
    if not options.keep_repeats:
        loopless = edges[edges[:, 0] != edges[:, 1]]
        loops = len(edges) - len(loopless)
        edges = _drop_repeats(loopless, len(names), options.directed)
        repeats = len(loopless) - len(edges)
    if not len(edges):
        raise InputError("there is no link between two nodes. Check the source and its format.")
    if found.directed and not options.directed:
        options.notes.append(
            "The links have directions, which were ignored. --directed keeps them."
        )
    # An attribute that only repeats the names, as a label does, is left out.
    attributes = {
        key: values
        for key, values in (found.attributes or {}).items()
        if key not in ("id", "name", "label") or list(map(str, values)) != list(map(str, names))
    }
    components = count_components(edges, len(names))
    if (modes := _find_modes(found, edges, components, options)) is not None:
        if options.bipartite:  # number the rows first, as `BipartiteGraphs` does
            order = np.argsort(modes, kind="stable")
            names, edges, modes = [names[i] for i in order], np.argsort(order)[edges], modes[order]
            attributes = {key: values[order] for key, values in attributes.items()}
        if not options.directed:  # list each link's row before its column
            edges = np.where(modes[edges[:, :1]] == 0, edges, edges[:, ::-1])
        sizes = f"two modes, of {len(names) - modes.sum()} and {modes.sum()} nodes"
        options.notes.append(
            f"No node is in both columns, so the network has {sizes}. If it has one, give "
            "--no-bipartite."
            if found.modes_guessed
            else f"The network has {sizes}."
        )
    graph = Graphs.from_edges(edges, len(names), directed=options.directed)
    counts = len(names), len(edges), components, loops, repeats
    return Network(graph, names, *counts, options.notes, modes, attributes)
