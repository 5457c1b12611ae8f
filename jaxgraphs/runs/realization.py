"""Graphs of an ensemble with given degrees, built on the host."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxgraphs import exact, weights
from jaxgraphs.ensembles import Ensemble, build
from jaxgraphs.runs import extremes
from jaxgraphs.runs.extremes import Degrees


def degrees_of(ensemble: Ensemble, edges: np.ndarray) -> Degrees:
    ends = edges.T if ensemble._directed else [edges.ravel()]
    return [np.bincount(side, minlength=ensemble.nodes) for side in ends]


def _drawn(ensemble: Ensemble, log_weights: np.ndarray, count: int) -> Iterator[Degrees]:
    """Degrees of trees or multigraphs under `log_weights`."""
    kind = "multigraphs" if ensemble._kind == "simple" else ensemble._kind
    sides = [weights.table(row, log=True) for row in log_weights]
    loose = build(kind, ensemble.nodes, ensemble.links, sides)
    seed, indices = np.zeros(2, np.uint32), np.arange(count, dtype=np.uint32)
    for edges in np.asarray(exact.draw_by_node_weights(seed, loose, indices).edges):
        yield degrees_of(ensemble, edges)


def _nearly_even(ensemble: Ensemble) -> Iterator[Degrees]:
    """With gaps in the allowed degrees, the most even ones may have no simple graph."""
    spread = np.abs(np.arange(ensemble._log_weights.shape[1]) - ensemble._balls / ensemble.nodes)
    for stiffness in (2.0, 0.1):
        penalised = np.where(ensemble._log_weights > -np.inf, -stiffness * spread, -np.inf)
        yield from _drawn(ensemble, penalised, 64 if ensemble.nodes < 4096 else 4)


def _connect(graph: Any) -> list[tuple[int, int]]:
    """Join the components, keeping every degree: each join spends one link that closes a cycle."""
    import networkx as nx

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


def _havel_hakimi(ensemble: Ensemble, sides: Degrees) -> np.ndarray | None:
    """The simple graph in which hubs join hubs, if there is any simple graph."""
    import networkx as nx  # which is slow to import

    lists = [side.tolist() for side in sides]
    if ensemble._directed and nx.is_digraphical(*lists[::-1]):
        edges = np.array(nx.directed_havel_hakimi_graph(*lists[::-1]).edges)
    elif not ensemble._directed and nx.is_graphical(lists[0]):
        graph = nx.havel_hakimi_graph(lists[0])
        edges = np.array(_connect(graph) if ensemble._connected else graph.edges)
    else:
        return None
    names = np.empty(ensemble.nodes, int)  # networkx renumbers the nodes if some are isolated
    names[np.lexsort(degrees_of(ensemble, edges))] = np.lexsort(sides)
    return names[edges]


def _caterpillar(degrees: np.ndarray) -> np.ndarray:
    """The tree whose inner nodes lie on a path, the largest first."""
    order = np.argsort(-degrees, kind="stable")
    spine = order[: max((degrees > 1).sum(), 1)]
    along = np.stack([spine[:-1], spine[1:]], axis=1)
    free = degrees - np.bincount(along.ravel(), minlength=len(degrees))
    return np.vstack([along, np.stack([np.repeat(spine, free[spine]), order[len(spine) :]], 1)])


def realise(ensemble: Ensemble, sides: Degrees) -> np.ndarray | None:
    """The links of a graph in which each node has the given degrees, if there is one."""
    if ensemble._simple:
        return _havel_hakimi(ensemble, sides)
    if ensemble._tree:
        return _caterpillar(sides[0])
    ends = np.repeat(np.arange(ensemble.nodes), sides[0])
    return ends.reshape(2, -1).T  # which joins unlike nodes, and makes as few self-loops as can be


def _first(ensemble: Ensemble, candidates: Iterable[Degrees]) -> np.ndarray | None:
    graphs = (realise(ensemble, sides) for sides in candidates)
    return next((edges for edges in graphs if edges is not None), None)


def far_apart(ensemble: Ensemble) -> dict[str, np.ndarray]:
    """The links of up to four graphs of different degrees, by name. The first two differ most."""
    kinds = {
        "even degrees": itertools.chain(extremes.even(ensemble), _nearly_even(ensemble)),
        "the largest hubs": extremes.hubs(ensemble, largest=True),
        "the node weights alone": _drawn(ensemble, ensemble._log_weights, 4),
        "many hubs": extremes.hubs(ensemble, largest=False),
    }
    found: dict[bytes, tuple[str, np.ndarray]] = {}
    for name, candidates in kinds.items():
        if (edges := _first(ensemble, candidates)) is not None:
            found.setdefault(np.sort(degrees_of(ensemble, edges)).tobytes(), (name, edges))
    if not found:
        raise ValueError(
            f"Found no graph of {ensemble!r}: the allowed degrees seem to force self-loops or "
            "double links. Allow more degrees, or pass a start graph of your own."
        )
    return dict(found.values())
