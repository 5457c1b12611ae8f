"""A user's network: one graph, the names of its nodes, and what was set aside."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs, count_components, pair_codes, two_colours


@dataclass(frozen=True)
class Options:
    """What the user asked of `read`, and the notes that readers leave for the user."""

    format: str | None = None
    directed: bool = False
    keep_repeats: bool = False
    header: bool | None = None
    delimiter: str | None = None
    text_ids: bool = False
    columns: tuple[int | str, int | str] | None = None
    bipartite: bool | None = None
    notes: list[str] = field(default_factory=list)


class Links(NamedTuple):
    """What a reader found, before anything is set aside."""

    names: list[Any]
    edges: Any  # pairs of places in `names`
    directed: bool | None = False  # as the source declares; None if it does not say
    modes: np.ndarray | None = None  # 0 or 1 for each node, where the source has two kinds
    modes_guessed: bool = False  # from the columns alone, which says little of a forest


@dataclass(frozen=True, eq=False)
class Network:
    """Node i of `graph` is `names[i]`. `self_loops` and `repeats` count links set aside.

    In a two-mode network, `modes[i]` is 0 for a row and 1 for a column.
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


def two_readings(doubt: str, *readings: tuple[str, str]) -> InputError:
    """Each reading is what the file could be, and the option that says so."""
    choices = "; or ".join(f"{what}: give {option}" for what, option in readings)
    return InputError(f"{doubt}. It could be {choices}. Python has keywords of the same names.")


def as_pairs(edges: ArrayLike) -> np.ndarray:
    return np.asarray(edges, np.int32).reshape(-1, 2)


def of_mixed(
    names: list[Any], edges: Any, one_way: Sequence[bool] | np.ndarray, options: Options
) -> Links:
    """Among links with a direction, one with none runs both ways."""
    edges, one_way = as_pairs(edges), np.asarray(one_way, bool)
    if options.directed and one_way.any():
        edges = np.concatenate([edges, edges[~one_way & (edges[:, 0] != edges[:, 1]), ::-1]])
    return Links(names, edges, bool(one_way.any()))


def of_two_modes(
    rows: Sequence[Hashable],
    columns: Sequence[Hashable],
    edges: Any,
    words: tuple[str, str] | None = None,
) -> Links:
    """Each end counts within its own mode. `words` go before the names, to tell them apart."""
    if words is not None:
        rows, columns = (
            [f"{w} {n}" for n in s] for w, s in zip(words, (rows, columns), strict=True)
        )
    modes = np.repeat([0, 1], [len(rows), len(columns)])
    return Links(
        [*rows, *columns], as_pairs(edges) + np.array([0, len(rows)], np.int32), None, modes
    )


def marked_modes(bipartite: Sequence[object], types: Sequence[object] = ()) -> np.ndarray | None:
    """From networkx's attribute `bipartite` of each node, or else igraph's boolean `type`."""
    truth = {"false": "0", "true": "1", "0.0": "0", "1.0": "1"}
    for values, is_free in ((bipartite, True), (types, False)):
        words = [truth.get(word := str(value).strip().lower(), word) for value in values]
        kinds = sorted(set(words))
        if kinds == ["0", "1"] or (is_free and len(kinds) == 2 and "none" not in kinds):
            return np.array([word == kinds[1] for word in words], int)
    return None


def _modes(found: Links, edges: np.ndarray, components: int, options: Options) -> np.ndarray | None:
    modes, nodes = found.modes, len(found.names)
    is_forest = len(edges) == nodes - components
    if options.bipartite is False or (found.modes_guessed and is_forest):
        return None
    if modes is not None and (modes[edges[:, 0]] != modes[edges[:, 1]]).all():
        return modes
    if not options.bipartite:
        if modes is not None:
            options.notes.append("The nodes' two modes were ignored: some links stay within one.")
        return None
    if modes is not None or (colours := two_colours(edges, nodes)) is None:
        raise InputError("some link joins two nodes of one mode. Mend it, or drop --bipartite.")
    is_alone = np.bincount(edges.ravel(), minlength=nodes) == 0
    is_head = np.bincount(edges[:, 1], minlength=nodes) > 0
    rows_first = edges[:, 0].max() < edges[:, 1].min()
    if rows_first or (found.directed and not is_head[edges[:, 0]].any()):
        modes = is_head.astype(int)
    elif components - is_alone.sum() == 1:
        modes = colours ^ colours[edges.min()]
    else:
        raise InputError(
            f"the links leave open which nodes of the {components} components are of one mode. "
            "Give each node the attribute bipartite, or save an edge list with a column for each."
        )
    if is_alone.any():
        options.notes.append("Nodes with no link were taken for columns if they follow every row.")
    return np.where(
        is_alone, np.arange(nodes) > np.flatnonzero((modes == 0) & ~is_alone)[-1], modes
    )


def _first_of_each(edges: np.ndarray, nodes: int, directed: bool) -> np.ndarray:
    codes = pair_codes(edges, nodes, directed)
    if (np.diff(np.sort(codes)) != 0).all():  # which is quicker to learn than where repeats are
        return edges
    return edges[np.sort(np.unique(codes, return_index=True)[1])]


def assemble(found: Links, options: Options) -> Network:
    edges, names, notes, directed = (
        as_pairs(found.edges),
        found.names,
        options.notes,
        options.directed,
    )
    if directed and found.directed is False:
        raise InputError("the links have no direction to keep. Drop --directed.")
    nodes, loops, repeats = len(names), 0, 0
    if not options.keep_repeats:
        proper = edges[edges[:, 0] != edges[:, 1]]
        loops, edges = len(edges) - len(proper), _first_of_each(proper, nodes, directed)
        repeats = len(proper) - len(edges)
    if not len(edges):
        raise InputError("there is no link between two nodes. Check the source and its format.")
    if found.directed and not directed:
        notes.append("The links have directions, which were ignored. --directed keeps them.")
    components = count_components(edges, nodes)
    if (modes := _modes(found, edges, components, options)) is not None:
        if options.bipartite:  # rows first, as in `BipartiteGraphs`
            order = np.argsort(modes, kind="stable")
            names, edges, modes = [names[i] for i in order], np.argsort(order)[edges], modes[order]
        if not directed:
            edges = np.where(modes[edges[:, :1]] == 0, edges, edges[:, ::-1])
        cause = "No node is in both columns, so the" if found.modes_guessed else "The"
        notes.append(
            f"{cause} network has two modes, of {nodes - modes.sum()} and {modes.sum()} nodes."
            + " If it has one, give --no-bipartite." * found.modes_guessed
        )
    graph = Graphs.from_edges(edges, nodes, directed=directed)
    return Network(graph, names, nodes, len(edges), components, loops, repeats, notes, modes)
