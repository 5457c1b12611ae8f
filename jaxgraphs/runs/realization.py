"""Find simple graphs with allowed degrees, on the host, by Havel and Hakimi's construction."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from jaxgraphs import exact, weights
from jaxgraphs.ensembles import Ensemble, build
from jaxgraphs.graphs import Graphs

Degrees = list[np.ndarray]  # one array for each side


def _drawn(ensemble: Ensemble, log_weights: np.ndarray, count: int) -> Iterator[Degrees]:
    """Degrees of multigraphs under `log_weights`."""
    nodes = ensemble.nodes
    sides = [weights.table(row, log=True) for row in log_weights]
    loose = build("directed" if ensemble._directed else "multigraphs", nodes, ensemble.links, sides)
    seed, indices = np.zeros(2, np.uint32), np.arange(count, dtype=np.uint32)
    for edges in np.asarray(exact.draw_by_node_weights(seed, loose, indices).edges):
        ends = edges.T if ensemble._directed else [edges.ravel()]
        yield [np.bincount(side, minlength=nodes) for side in ends]


def _even(ensemble: Ensemble) -> Iterator[Degrees]:
    """Degrees as nearly equal as the weights allow, which are the likeliest to have a graph."""
    share, extra = divmod(ensemble._balls, ensemble.nodes)
    degrees = share + (np.arange(ensemble.nodes) < extra)
    if (ensemble._log_weights[:, np.unique(degrees)] > -np.inf).all():
        yield [degrees, degrees[::-1]][: len(ensemble._sides)]
    spread = np.abs(np.arange(ensemble._log_weights.shape[1]) - ensemble._balls / ensemble.nodes)
    for stiffness in (2.0, 0.1):
        penalised = np.where(ensemble._log_weights > -np.inf, -stiffness * spread, -np.inf)
        yield from _drawn(ensemble, penalised, 64 if ensemble.nodes < 4096 else 4)


def _connect(graph: nx.Graph) -> list[tuple[int, int]]:
    """Join the components, keeping every degree: each join spends one link that closes a cycle."""
    parts = []
    for component in nx.connected_components(graph):
        spanning = list(nx.bfs_edges(graph, min(component)))
        in_tree = set(map(frozenset, spanning))
        closing = [link for link in graph.edges(component) if frozenset(link) not in in_tree]
        parts.append((spanning, closing))
    (links, spare), *others = sorted(parts, key=lambda part: -len(part[1]))
    for spanning, closing in others:
        links += [*zip(spare.pop(), spanning.pop(), strict=True), *spanning]
        spare += closing
    return links + spare


def _first_realised(ensemble: Ensemble, candidates: Iterator[Degrees]) -> list[np.ndarray]:
    for sides in candidates:
        lists = [side.tolist() for side in sides]
        if ensemble._directed and nx.is_digraphical(*lists[::-1]):
            return [np.array(nx.directed_havel_hakimi_graph(*lists[::-1]).edges)]
        if not ensemble._directed and nx.is_graphical(lists[0]):
            graph = nx.havel_hakimi_graph(lists[0])
            return [np.array(_connect(graph) if ensemble._connected else graph.edges)]
    return []


def some_simple_graphs(ensemble: Ensemble) -> Graphs:
    """One with even degrees and, if it can be had, one with the hubs of the multigraphs.

    They lie on either side of equilibrium, so chains that have not mixed will disagree.
    """
    found = _first_realised(ensemble, _even(ensemble))
    found += _first_realised(ensemble, _drawn(ensemble, ensemble._log_weights, 4))
    if not found:
        raise ValueError(
            f"Found no graph of {ensemble!r}: the allowed degrees seem to force self-loops or "
            "double links. Allow more degrees, or pass a start graph of your own."
        )
    return Graphs.from_edges(np.stack(found), ensemble.nodes, directed=ensemble._directed)
