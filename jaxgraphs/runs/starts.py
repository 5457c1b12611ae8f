"""Where chains begin: at exact draws, or else far apart, so that unmixed chains disagree."""

import contextlib
import hashlib
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxgraphs import checks, exact
from jaxgraphs.compute import bits, devices, loops
from jaxgraphs.ensembles import Ensemble, check_ensemble
from jaxgraphs.exact.configuration import with_degrees
from jaxgraphs.exact.wiring import relabel
from jaxgraphs.graphs import Graphs, as_batch
from jaxgraphs.runs import realization

STARTS = ("auto", "path", "star")
_built: weakref.WeakKeyDictionary[Ensemble, dict] = weakref.WeakKeyDictionary()


class Groups(NamedTuple):
    """Chain i began from the start `names[i % len(names)]`."""

    graphs: Graphs
    names: list[str]


def _once(ensemble: Ensemble, name: Any, build: Callable[[], Any]) -> Any:
    """A run and its pilot need the same starts, which are slow to build. The latest are kept."""
    built = _built.get(ensemble, {})
    if name not in built:
        built = _built[ensemble] = {name: build()}
    return built[name]


def _defaults(ensemble: Ensemble) -> dict[str, np.ndarray]:
    return _once(ensemble, "far apart", lambda: realization.far_apart(ensemble))


def is_default(start: Any) -> bool:
    return isinstance(start, str) and start == "auto"


def names(ensemble: Ensemble, start: Any) -> list[str]:
    """Of the starts that the chains of `begin` take in turn, where those are to be compared."""
    return list(_defaults(ensemble)) if is_default(start) and not ensemble._exact else []


def _relabelled(rows: int, pool: Graphs, seed: Array, index: Array) -> Graphs:
    chosen = jax.tree.map(lambda rows: loops.read(rows, index % len(rows)), pool)
    return relabel(bits.derive(seed, index, bits.Purpose.START), chosen, rows)


def _path_or_star(ensemble: Ensemble, shape: str) -> Graphs:
    if ensemble._rows:
        raise ValueError(f"Bipartite graphs have no start {shape!r}. Use 'auto', or give a graph.")
    if ensemble.links != ensemble.nodes - 1:
        raise ValueError(
            f"A {shape} of {ensemble.nodes} nodes has {ensemble.nodes - 1} links, not "
            f"{ensemble.links}. Use the start 'auto'."
        )
    others = np.arange(1, ensemble.nodes)
    edges = np.stack([(others - 1) * (shape == "path"), others], axis=1)
    return Graphs.from_edges(edges[None], ensemble.nodes, directed=ensemble._directed)


def check_start(ensemble: Ensemble, start: Any, chains: int) -> Graphs | None:
    """The graphs that chains take in turn, or None for exact draws."""
    if isinstance(start, Graphs):
        pool = as_batch(start)
        if len(pool) not in (1, chains):
            raise ValueError(
                f"There are {len(pool)} start graphs for {chains} chains. Give one, or one for "
                "each chain."
            )
    elif checks.choice("start", start, STARTS) != "auto":
        pool = _path_or_star(ensemble, start)
    elif not ensemble._exact:
        edges = np.stack(list(_defaults(ensemble).values()))
        pool = Graphs.from_edges(edges, ensemble.nodes, directed=ensemble._directed)
    else:
        return None
    ensemble._check_members(pool)
    return replace(pool, tree=ensemble._tree)


def fingerprint(graphs: Graphs) -> str:
    """Tells a resumed job whether it was given the same graphs."""
    return hashlib.sha256(np.asarray(graphs.edges).tobytes()).hexdigest()[:12]


def begin(seed: Array, ensemble: Ensemble, start: Any, indices: np.ndarray, chains: int) -> Graphs:
    pool = check_start(ensemble, start, chains)
    if pool is None:
        return exact.draw_by_node_weights(seed, ensemble, indices)
    if isinstance(start, Graphs):  # a user's nodes keep their numbers
        return jax.tree.map(lambda rows: np.asarray(rows)[indices % len(pool)], pool)
    workspace = 32 * (ensemble.nodes + ensemble.links)
    static = (ensemble._rows,)
    return devices.over_chains(_relabelled, static, (pool, seed), (indices,), workspace=workspace)


def _common_degrees(ensemble: Ensemble, pool: Graphs) -> realization.Degrees | None:
    first, *rest = (realization.degrees_of(ensemble, edges) for edges in np.asarray(pool.edges))
    return first if all(all(map(np.array_equal, first, other)) for other in rest) else None


def with_rivals(seed: Array, ensemble: Ensemble, start: Any, swaps: bool, chains: int) -> Groups:
    """As `begin`; but a user's start that no exact draw can check takes turns with others."""
    indices = devices.chain_indices(0, chains)
    given = len(as_batch(start)) if isinstance(start, Graphs) else chains
    if ensemble._exact or is_default(start):
        return Groups(begin(seed, ensemble, start, indices, given), names(ensemble, start))
    pool, rivals = as_batch(check_start(ensemble, start, given)), dict[str, Any]()
    if not swaps:
        with contextlib.suppress(ValueError):  # the user has found a graph where we cannot
            rivals = _defaults(ensemble)
    elif (sides := _common_degrees(ensemble, pool)) is not None:
        other = _once(
            ensemble, np.concatenate(sides).tobytes(), lambda: realization.realise(ensemble, sides)
        )
        rivals = {"another graph of its degrees": other}
    turns, group = np.divmod(indices, 1 + len(rivals))
    graphs = jax.tree.map(np.array, begin(seed, ensemble, start, turns, given))
    for place, edges in enumerate(rivals.values(), 1):
        rival = Graphs.from_edges(edges, ensemble.nodes, directed=ensemble._directed)
        graphs.edges[group == place], graphs.degrees[group == place] = rival.edges, rival.degrees
    return Groups(graphs, ["the given start", *rivals])


def exact_rivals(
    seed: Array, ensemble: Ensemble, start: Any, swaps: bool, indices: np.ndarray
) -> Graphs | None:
    """Exact draws of the law that chains from a user's start should reach, where there are any."""
    if is_default(start) or not ensemble._exact:
        return None
    if not swaps or not isinstance(start, Graphs):
        return exact.draw_by_node_weights(seed, ensemble, indices)
    sides = _common_degrees(ensemble, as_batch(start))
    return None if sides is None else with_degrees(seed, sides, ensemble._tree, indices)


def initial_graphs(key: Any, ensemble: Ensemble, chains: int = 1, start: str = "auto") -> Graphs:
    """Randomly labelled members of the ensemble, from which to run `metropolis`.

    With "auto" they are exact draws where those exist. Otherwise chains take turns at up to four
    starts that lie far apart, from even degrees to the largest hubs. Those, like "path" and "star",
    need a burn-in.
    """
    chains = exact.check_batch(chains, check_ensemble(ensemble).nodes, ensemble.links)
    return begin(bits.seed(key), ensemble, start, devices.chain_indices(0, chains), chains)
