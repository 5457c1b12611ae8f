"""Build graphs with extreme degree sequences, as overdispersed starts.

`extremes` proposes degree sequences, and the first that some graph of the ensemble has is used.
Simple graphs are built by the algorithm of Havel (1955) and Hakimi (1962). All runs on the host.

Degrees are given as one array for each side. Directed and bipartite graphs have two sides, and
other graphs one. A graph is returned as its links, an array of [links, 2].
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from jaxgraphs import weights
from jaxgraphs.base.errors import InputError
from jaxgraphs.chains import extremes
from jaxgraphs.chains.extremes import Degrees
from jaxgraphs.ensembles.registry import build
from jaxgraphs.graphs.batch import pair_codes
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.model.given import Given
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers import exact

# The numbers of links to try. Gaps in the degrees rule out some, but seldom so many in a row.
_SIZES_TRIED = 64
_OfSize = Callable[[Spec], Iterable[Degrees]]


def _drawn(spec: Spec, log_weights: np.ndarray, count: int) -> Iterator[Degrees]:
    """Draw `count` degree sequences of trees or multigraphs under `log_weights`.

    `log_weights` is [sides, degrees]. The other constraints of `spec` are ignored.
    """

    def draw(kind: str, nodes: int, sides: list[weights.Weights]) -> Iterator[Degrees]:
        loose = spec_of(build(kind, nodes, spec.links, sides))
        seed, indices = np.zeros(2, np.uint32), np.arange(count, dtype=np.uint32)
        for edges in np.asarray(exact.draw_chains(seed, loose, indices).edges):
            yield loose.degrees_of(edges)

    sides = [weights.table(row, log=True) for row in log_weights]
    if not spec.rows:
        kind = "trees" if spec.tree else "directed" if spec.directed else "multigraphs"
        return draw(kind, spec.nodes, sides)
    # The two modes of a bipartite graph are independent. Each is drawn as one side of a directed
    # graph with its own number of nodes.
    modes = [draw("directed", n, [w, w]) for n, w in zip(spec.boxes, sides, strict=True)]
    return ([rows[0], columns[1]] for rows, columns in zip(*modes, strict=True))


def _nearly_even(spec: Spec) -> Iterator[Degrees]:
    """Draw degrees near the mean, for when no simple graph has the most even ones."""
    means = spec.balls / np.array(spec.boxes)[:, None]  # link ends over nodes, on each side
    spread = np.abs(np.arange(spec.log_weights.shape[1]) - means)
    # A degree's log weight falls with its distance from the mean: first steeply, then gently.
    for stiffness in (2.0, 0.1):
        penalised = np.where(spec.log_weights > -np.inf, -stiffness * spread, -np.inf)
        yield from _drawn(spec, penalised, 64 if spec.nodes < 4096 else 4)


def _joined(edges: np.ndarray, nodes: int, components: int) -> np.ndarray | None:
    """Join components until at most `components` are left, keeping all degrees. None if it fails.

    Each join exchanges the heads of a link that closes a cycle and one of another component.
    """
    from scipy.cluster.hierarchy import DisjointSet

    sets = DisjointSet(range(nodes))
    spans = [sets.merge(*link) for link in edges.tolist()]
    # For each component: the links that close a cycle, and those of a spanning tree.
    parts: dict[int, tuple[list[int], list[int]]] = {}
    for link, tail in enumerate(edges[:, 0].tolist()):
        parts.setdefault(sets[tail], ([], []))[spans[link]].append(link)
    (spare, _), *others = sorted(parts.values(), key=lambda part: -len(part[0]))
    if len(others) < (joins := sets.n_subsets - components):
        return None
    edges = edges.copy()
    for closing, spanning in others[:joins]:
        pair = [spare.pop(), spanning[-1] if spanning else closing.pop()]
        edges[pair, 1] = edges[pair[::-1], 1]
        spare += closing if spanning else [*closing, pair[0]]  # a self-loop becomes a longer cycle
    return edges


def _havel_hakimi(sides: Degrees) -> np.ndarray | None:
    """Build the simple graph in which hubs join hubs, if it exists. Two sides make it directed."""
    import networkx as nx  # which is slow to import

    lists = [side.tolist() for side in sides[::-1]]
    if not (nx.is_digraphical if len(sides) == 2 else nx.is_graphical)(*lists):
        return None
    build = nx.directed_havel_hakimi_graph if len(sides) == 2 else nx.havel_hakimi_graph
    edges, nodes = np.array(build(*lists).edges), len(sides[0])
    found = [np.bincount(ends, minlength=nodes) for ends in edges.T.reshape(len(sides), -1)]
    names = np.empty(nodes, int)  # networkx renumbers the nodes if some are isolated
    names[np.lexsort(found)] = np.lexsort(sides)
    return names[edges]


def _caterpillar(degrees: np.ndarray) -> np.ndarray:
    """Build the tree whose inner nodes lie on a path, the largest first."""
    order = np.argsort(-degrees, kind="stable")
    spine = order[: max((degrees > 1).sum(), 1)]
    along = np.stack([spine[:-1], spine[1:]], axis=1)
    free = degrees - np.bincount(along.ravel(), minlength=len(degrees))
    return np.vstack([along, np.stack([np.repeat(spine, free[spine]), order[len(spine) :]], 1)])


def realise(spec: Spec, sides: Degrees) -> np.ndarray | None:
    """Return the links of a graph in which each node has the given degrees, if there is one."""
    if spec.causal:  # each node takes the earliest parent that still lacks a child
        labels = np.arange(spec.nodes)
        return np.stack([labels[1:], np.repeat(labels, sides[0] - (labels > 0))], axis=1)
    if spec.tree:
        return _caterpillar(sides[0])
    if spec.rows:  # as links from rows to columns
        sides = [np.pad(sides[0], (0, len(sides[1]))), np.pad(sides[1], (len(sides[0]), 0))]
    if spec.simple:
        edges = _havel_hakimi(sides)
    else:  # unlike nodes are joined, which makes as few self-loops as can be
        ends = np.concatenate([np.repeat(np.arange(spec.nodes), side) for side in sides])
        edges = ends.reshape(2, -1).T
    if edges is None or not spec.components:
        return edges
    return _joined(edges, spec.nodes, spec.components)


def _first(spec: Spec, candidates: Iterable[Degrees]) -> np.ndarray | None:
    """Return a graph with the first of these degree sequences that has one."""
    if spec.causal:  # every sequence has a causal tree if the largest degrees come first
        candidates = ([-np.sort(-degrees)] for (degrees,) in candidates)
    graphs = (realise(spec, sides) for sides in candidates)
    return next((edges for edges in graphs if edges is not None), None)


def _even(spec: Spec) -> Iterable[Degrees]:
    return itertools.chain(extremes.even(spec), _nearly_even(spec))


_largest_hubs = functools.partial(extremes.hubs, largest=True)
_many_hubs = functools.partial(extremes.hubs, largest=False)


def _of_other_orders(spec: Spec) -> dict[str, np.ndarray | None]:
    """Build causal trees in which the large degrees do not all have the first labels.

    With gaps in the allowed degrees, all other starts may be one and the same tree.
    """
    plain = replace(spec, terms=(), link_log_weight=None)
    drawn = exact.draw_chains(np.zeros(2, np.uint32), plain, np.zeros(1, np.uint32))
    # Along a spine, each inner node is the last child of the one before.
    (even,), spine = next(extremes.even(spec)), np.ones(spec.nodes, int)
    inner = even[even > 1]
    spine[np.append(0, 1 + np.cumsum(inner - 1))[:-1]] = inner
    return {"the node weights alone": np.asarray(drawn.edges)[0], "a spine": realise(spec, [spine])}


def _of_one_size(spec: Spec) -> dict[str, np.ndarray]:
    """Build the starts, by name, of an ensemble with a fixed number of links."""
    kinds = {
        "even degrees": _even(spec),
        "the largest hubs": _largest_hubs(spec),
        "the node weights alone": _drawn(spec, spec.log_weights, 4),
        "many hubs": _many_hubs(spec),
    }
    built = _of_other_orders(spec) if spec.causal else {}
    found = {name: None if name in built else _first(spec, each) for name, each in kinds.items()}
    found |= built
    return {name: edges for name, edges in found.items() if edges is not None}


def _at_first_size(spec: Spec, sizes: range, degrees: _OfSize) -> np.ndarray | None:
    """Build a graph with the first number of links in `sizes` that allows such `degrees`."""
    for links in sizes[:_SIZES_TRIED]:
        edges: np.ndarray | None = np.zeros((0, 2), int)
        if links:
            try:
                fixed = replace(spec, links=links, fugacity=None, link_log_weight=None)
            except InputError:  # the allowed degrees cannot add up to it
                continue
            edges = _first(fixed, degrees(fixed))
        if edges is not None:
            return np.pad(edges, ((0, spec.links - links), (0, 0)), constant_values=spec.nodes)
    return None


def _of_several_sizes(spec: Spec) -> dict[str, np.ndarray]:
    """Build the starts, by name, of an ensemble whose number of links varies."""
    sides = zip(spec.allowed, spec.boxes, strict=True)
    ends = max(int(allowed[0]) * boxes for allowed, boxes in sides) * len(spec.sides)
    # The fewest links that the least degrees need, or that connect the graph if it must be.
    least = max(-(-ends // 2), (spec.nodes - 1) * spec.connected)
    falling = range(spec.links, least - 1, -1)
    kinds: dict[str, tuple[range, _OfSize]] = {
        "the fewest links": (falling[::-1], _even),
        "the most links": (falling, _even),
        "the largest hubs": (range(max(spec.typical_links, least), spec.links + 1), _largest_hubs),
        "a dense core": (falling, _many_hubs),
    }
    found = {name: _at_first_size(spec, *kind) for name, kind in kinds.items()}
    return {name: edges for name, edges in found.items() if edges is not None}


def tilted(spec: Spec, on_nodes: np.ndarray) -> np.ndarray | None:
    """Build a graph whose degrees are drawn with `on_nodes` added to the log weights."""

    def degrees(fixed: Spec) -> Iterator[Degrees]:
        return _drawn(fixed, fixed.log_weights + on_nodes[: fixed.log_weights.shape[1]], 4)

    if spec.fugacity:
        return _at_first_size(spec, range(max(spec.typical_links, 1), spec.links + 1), degrees)
    return _first(spec, degrees(spec))


def _of_given_degrees(spec: Spec, given: Given) -> dict[str, np.ndarray]:
    """Return the network, and a graph that is built from its degrees if that keeps the rest too."""
    found, sides = {"the network": given.edges}, given.sides
    if given.modes is not None and not spec.directed:  # as links from one mode to the other
        sides = [sides[0] * (given.modes == mode) for mode in (0, 1)]
    edges = realise(spec, sides)
    if edges is not None and given.is_kept_by(edges[None]).all():
        built, own = (pair_codes(each, spec.nodes, spec.directed) for each in (edges, given.edges))
        if (np.sort(built) != np.sort(own)).any():
            found["another graph of its degrees"] = np.asarray(given.arranged(edges))
    return found


def far_apart(spec: Spec) -> dict[str, np.ndarray]:
    """Build a few graphs, by name, of different degrees if possible. The first two differ most."""
    if spec.given:
        return _of_given_degrees(spec, spec.given)
    found = _of_several_sizes(spec) if spec.fugacity else _of_one_size(spec)
    if not found:
        raise InputError(
            f"Found no graph of {spec!r}: the allowed degrees seem to force self-loops or "
            "double links. Allow more degrees, or give sample a start graph of your own."
        )
    distinct: dict[bytes, tuple[str, np.ndarray]] = {}
    for name, edges in found.items():
        sides = spec.degrees_of(edges)
        shape = np.concatenate(sides if spec.causal else list(map(np.sort, sides)))
        distinct.setdefault(shape.tobytes(), (name, edges))
    return dict(distinct.values())
