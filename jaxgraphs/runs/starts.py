"""Where chains begin: at exact draws, or else far apart, so that unmixed chains disagree."""

import contextlib
import hashlib
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jaxgraphs import exact
from jaxgraphs.base import checks
from jaxgraphs.base.types import Key, Seed
from jaxgraphs.compute import bits, devices, loops
from jaxgraphs.ensembles import membership
from jaxgraphs.ensembles.ensemble import Ensemble, spec_of
from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.exact.configuration import with_degrees
from jaxgraphs.exact.wiring import relabel
from jaxgraphs.graphs import Graphs, as_batch
from jaxgraphs.runs import realization

Start = str | Graphs  # one of STARTS, or one graph, or one for each chain
STARTS = ("auto", "path", "star")
_Built = TypeVar("_Built")
_built: weakref.WeakKeyDictionary[Spec, dict] = weakref.WeakKeyDictionary()


class Groups(NamedTuple):
    """Chain i began from the start `names[i % len(names)]`."""

    graphs: Graphs
    names: list[str]


def _once(spec: Spec, name: str | bytes, build: Callable[[], _Built]) -> _Built:
    """A run and its pilot need the same starts, which are slow to build. The latest are kept."""
    built = _built.get(spec, {})
    if name not in built:
        built = _built[spec] = {name: build()}
    return built[name]


def _defaults(spec: Spec) -> dict[str, np.ndarray]:
    return _once(spec, "far apart", lambda: realization.far_apart(spec))


def is_default(start: Start) -> bool:
    return isinstance(start, str) and start == "auto"


def is_in_equilibrium(spec: Spec, start: Start) -> bool:
    """Whether the chains begin at exact draws."""
    return spec.exact and is_default(start)


def names(spec: Spec, start: Start) -> list[str]:
    """Of the starts that the chains of `begin` take in turn, where those are to be compared."""
    return list(_defaults(spec)) if is_default(start) and not spec.exact else []


def _relabelled(rows: int, pool: Graphs, seed: Seed, index: Array) -> Graphs:
    chosen = jax.tree.map(lambda rows: loops.read(rows, index % len(rows)), pool)
    return relabel(bits.derive(seed, index, bits.Purpose.START), chosen, rows)


def _path_or_star(spec: Spec, shape: str) -> Graphs:
    if spec.rows:
        raise ValueError(f"Bipartite graphs have no start {shape!r}. Use 'auto', or give a graph.")
    if spec.links != spec.nodes - 1 and not spec.fugacity:
        raise ValueError(
            f"A {shape} of {spec.nodes} nodes has {spec.nodes - 1} links, not "
            f"{spec.links}. Use the start 'auto'."
        )
    others = np.arange(1, spec.nodes)
    edges = np.stack([(others - 1) * (shape == "path"), others], axis=1)
    return spec.from_edges(edges[None])


def check_start(spec: Spec, start: Start, chains: int) -> Graphs | None:
    """The graphs that chains take in turn, or None for exact draws."""
    if isinstance(start, Graphs):
        pool = as_batch(start)
        if len(pool) not in (1, chains):
            raise ValueError(
                f"There are {len(pool)} start graphs for {chains} chains. Give one, or one for "
                "each chain."
            )
    elif checks.choice("start", start, STARTS) != "auto":
        pool = _path_or_star(spec, start)
    elif not spec.exact:
        edges = np.stack(list(_defaults(spec).values()))
        pool = spec.from_edges(edges)
    else:
        return None
    membership.check_members(spec, pool := membership.fitted(spec, pool))
    return replace(pool, tree=spec.tree)


def fingerprint(graphs: Graphs) -> str:
    """Tells a resumed job whether it was given the same graphs."""
    return hashlib.sha256(np.asarray(graphs.edges).tobytes()).hexdigest()[:12]


def begin(seed: Seed, spec: Spec, start: Start, indices: np.ndarray, chains: int) -> Graphs:
    pool = check_start(spec, start, chains)
    if pool is None:
        return exact.draw_by_node_weights(seed, spec, indices)
    if isinstance(start, Graphs):  # a user's nodes keep their numbers
        return jax.tree.map(lambda rows: np.asarray(rows)[indices % len(pool)], pool)
    workspace = 32 * (spec.nodes + spec.links)
    static = (spec.rows,)
    return devices.over_chains(
        _relabelled, static, (pool, seed), (indices,), workspace=workspace, schedule="fused"
    )


def _common_degrees(spec: Spec, pool: Graphs) -> realization.Degrees | None:
    first, *rest = (spec.degrees_of(edges) for edges in np.asarray(pool.edges))
    return first if all(all(map(np.array_equal, first, other)) for other in rest) else None


def with_rivals(seed: Seed, spec: Spec, start: Start, swaps: bool, chains: int) -> Groups:
    """As `begin`; but a user's start that no exact draw can check takes turns with others."""
    indices = devices.chain_indices(0, chains)
    given = len(as_batch(start)) if isinstance(start, Graphs) else chains
    if spec.exact or is_default(start):
        return Groups(begin(seed, spec, start, indices, given), names(spec, start))
    pool, rivals = as_batch(check_start(spec, start, given)), dict[str, Any]()
    if not swaps:
        with contextlib.suppress(ValueError):  # the user has found a graph where we cannot
            rivals = _defaults(spec)
    elif (sides := _common_degrees(spec, pool)) is not None:
        other = _once(
            spec, np.concatenate(sides).tobytes(), lambda: realization.realise(spec, sides)
        )
        rivals = {"another graph of its degrees": other}
    turns, group = np.divmod(indices, 1 + len(rivals))
    graphs = jax.tree.map(np.array, begin(seed, spec, start, turns, given))
    for place, edges in enumerate(rivals.values(), 1):
        rival = membership.fitted(spec, spec.from_edges(edges[None]))
        graphs.edges[group == place], graphs.degrees[group == place] = rival.edges, rival.degrees
    return Groups(graphs, ["the given start", *rivals])


def exact_rivals(
    seed: Seed, spec: Spec, start: Start, swaps: bool, indices: np.ndarray
) -> Graphs | None:
    """Exact draws of the law that chains from a user's start should reach, where there are any."""
    if is_default(start) or not spec.exact:
        return None
    if not swaps or not isinstance(start, Graphs):
        return exact.draw_by_node_weights(seed, spec, indices)
    sides = _common_degrees(spec, as_batch(start))
    return None if sides is None else with_degrees(seed, sides, spec.tree, indices)


def initial_graphs(key: Key, ensemble: Ensemble, chains: int = 1, start: str = "auto") -> Graphs:
    """Randomly labelled members of the ensemble, from which to run `metropolis`.

    With "auto" they are exact draws where those exist. Otherwise chains take turns at up to four
    starts that lie far apart, from even degrees to the largest hubs. Those, like "path" and "star",
    need a burn-in.
    """
    spec = spec_of(ensemble)
    chains = checks.batch(chains, spec.nodes, spec.links)
    return begin(bits.seed(key), spec, start, devices.chain_indices(0, chains), chains)
