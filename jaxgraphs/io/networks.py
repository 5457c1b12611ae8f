"""A user's network: one graph, the names of its nodes, and what was set aside."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxgraphs.graphs import Graphs, count_components, pair_codes


class Links(NamedTuple):
    """What a reader found, before anything is set aside."""

    names: list[Any]
    edges: Any  # pairs of places in `names`
    directed: bool = False  # as the source declares


@dataclass(frozen=True, eq=False)
class Network:
    """Node i of `graph` is `names[i]`. `self_loops` and `repeats` count links set aside."""

    graph: Graphs = field(repr=False)
    names: list[Any] = field(repr=False)
    nodes: int
    links: int
    components: int
    self_loops: int
    repeats: int
    notes: list[str]


def assemble(found: Links, directed: bool, keep_repeats: bool, notes: list[str]) -> Network:
    edges, nodes = np.array(found.edges, np.int64).reshape(-1, 2), len(found.names)
    loops = repeats = 0
    if not keep_repeats:
        proper = edges[edges[:, 0] != edges[:, 1]]
        firsts = np.sort(np.unique(pair_codes(proper, nodes, directed), return_index=True)[1])
        edges, loops, repeats = proper[firsts], len(edges) - len(proper), len(proper) - len(firsts)
    if not len(edges):
        raise ValueError("there is no link between two nodes. Check the source and its format.")
    if found.directed and not directed:
        notes = [*notes, "The links have directions, which were ignored. --directed keeps them."]
    graph = Graphs.from_edges(edges, nodes, directed=directed)
    components = count_components(edges, nodes)
    return Network(graph, found.names, nodes, len(edges), components, loops, repeats, notes)
