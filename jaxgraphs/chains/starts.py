"""The graphs at which chains begin.

By default these are exact draws, if the ensemble has any. Otherwise they are overdispersed starts
(Gelman and Rubin, 1992): graphs that lie far apart, so that chains which have not mixed disagree.
Some are built from extreme degrees, by `realization`, and some are found by `climbs`. Chain i takes
start number i modulo their count.
"""

import functools
import hashlib
import weakref
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.backend import bits, devices, loops, placement
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.base.types import Key, Seed
from jaxgraphs.chains import climbs, realization
from jaxgraphs.chains.climbs import Climbed, Climber
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs import validity
from jaxgraphs.graphs.batch import Graphs, as_batch, mark_valid
from jaxgraphs.model import membership
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.given import Groups
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers import exact
from jaxgraphs.samplers.exact.configuration import with_degrees
from jaxgraphs.samplers.exact.wiring import relabel, relabel_equals

Start = str | Graphs  # one of STARTS, or one graph, or one for each chain
STARTS = ("auto", "path", "star")
_PLAIN = Climber(Job())  # for callers that run outside any job
_Built = TypeVar("_Built")
_built: weakref.WeakKeyDictionary[Spec, dict] = weakref.WeakKeyDictionary()


def _once(spec: Spec, name: str, case: Hashable, build: Callable[[], _Built]) -> _Built:
    """Cache the result of `build`, since a run and its pilot need the same, slowly built starts.

    For each `name`, only the result of the latest `case` is kept.
    """
    built = _built.setdefault(spec, {})
    if name not in built or built[name][0] != case:
        with placement.eagerly():
            built[name] = case, build()
    return built[name][1]


def by_degrees(spec: Spec) -> dict[str, np.ndarray]:
    """Return the links of the default starts that are built from degrees, by name."""
    return _once(spec, "by degrees", None, lambda: realization.far_apart(spec))


def _before_climbs(spec: Spec, climber: Climber) -> dict[str, np.ndarray]:
    """Return the starts built from degrees. If there is only one, add a shuffled copy of it."""
    found = by_degrees(spec)
    if len(found) > 1:
        return found
    (edges,) = found.values()
    shuffled = _once(spec, "shuffled", climber.move, lambda: climbs.shuffled(spec, edges, climber))
    return found | {"a shuffled graph": shuffled}


def climbed(spec: Spec, climber: Climber) -> Climbed:
    """Return the default starts that drive the ensemble's terms to their extremes."""
    origins = list(_before_climbs(spec, climber).values())
    climb = functools.partial(climbs.climb, spec, origins, climber, not spec.given)
    return _once(spec, "climbed", climber.move, climb)


def _defaults(spec: Spec, climber: Climber) -> dict[str, np.ndarray]:
    return _before_climbs(spec, climber) | climbed(spec, climber).starts


def is_default(start: Start) -> bool:
    return isinstance(start, str) and start == "auto"


def is_in_equilibrium(spec: Spec, start: Start) -> bool:
    """Return whether the chains begin at exact draws."""
    return spec.exact and is_default(start)


def names(spec: Spec, start: Start, climber: Climber = _PLAIN) -> list[str]:
    """Name the starts that the chains of `begin` take in turn, if they are overdispersed."""
    return list(_defaults(spec, climber)) if is_default(start) and not spec.exact else []


def _relabelled(
    rows: int, free: int, pool: Graphs, equals: Groups | None, seed: Seed, index: Array
) -> Graphs:
    """Pick a chain's graph from the pool. The first `free` graphs get new node numbers.

    `rows` is the size of a bipartite graph's first mode, whose nodes are renumbered among
    themselves. If the degrees are given, nodes are renumbered only among their `equals`.
    """
    turn = index % len(pool)
    chosen = jax.tree.map(lambda rows: loops.read(rows, turn), pool)
    key = bits.derive(seed, index, bits.Purpose.START)
    moved = relabel(key, chosen, rows) if equals is None else relabel_equals(key, chosen, equals)
    return jax.tree.map(lambda new, old: jnp.where(turn < free, new, old), moved, chosen)


def _path_or_star(spec: Spec, shape: str) -> Graphs:
    if spec.rows:
        raise InputError(f"Bipartite graphs have no start {shape!r}. Use 'auto', or give a graph.")
    if spec.links != spec.nodes - 1 and not spec.fugacity:
        raise InputError(
            f"A {shape} of {counted(spec.nodes, 'node')} has {counted(spec.nodes - 1, 'link')}, "
            f"and this ensemble has {spec.links}. Use the start 'auto'."
        )
    others = np.arange(1, spec.nodes)
    edges = np.stack([(others - 1) * (shape == "path"), others], axis=1)
    return spec.from_edges(edges[None])


def check_start(spec: Spec, start: Start, chains: int) -> Graphs | None:
    """Check a start. Returns the graphs that chains take in turn, or None for exact draws.

    Of the default starts it returns only those built from degrees, which need no sampling.
    """
    if isinstance(start, Graphs):
        validity.check(start)
        pool = as_batch(start)
        if len(pool) not in (1, chains):
            raise InputError(
                f"There are {len(pool)} start graphs for {counted(chains, 'chain')}. Give one "
                "graph, or one for each chain."
            )
    elif checks.choice("start", start, STARTS) != "auto":
        pool = _path_or_star(spec, start)
    elif not spec.exact:
        edges = np.stack(list(by_degrees(spec).values()))
        pool = spec.from_edges(edges)
    else:
        return None
    membership.check_members(spec, pool := membership.arranged(spec, pool))
    return replace(pool, tree=spec.tree)


def fingerprint(graphs: Graphs) -> str:
    """Return a digest, by which a resumed job knows that it was given the same graphs."""
    return hashlib.sha256(np.asarray(graphs.edges).tobytes()).hexdigest()[:12]


def begin(
    seed: Seed,
    spec: Spec,
    start: Start,
    indices: np.ndarray,
    chains: int,
    climber: Climber = _PLAIN,
) -> Graphs:
    """Return the first graph of each chain in `indices`, in a run of `chains` chains."""
    pool = check_start(spec, start, chains)
    if pool is None:
        return exact.draw_chains(seed, spec, indices)
    if isinstance(start, Graphs):  # a user's nodes keep their numbers
        return jax.tree.map(lambda rows: np.asarray(rows)[indices % len(rows)], pool)
    free = len(pool)
    # Climbs are slow, so they are run only if some chain's turn comes after the other starts.
    if is_default(start) and indices.max() >= free:
        edges, found = np.stack(list(_defaults(spec, climber).values())), climbed(spec, climber)
        pool = replace(spec.from_edges(edges), tree=spec.tree)
        free = len(edges) - len(found.starts) if found.keep_labels else len(edges)
    # The labels of a causal tree are a part of its structure, so they are kept.
    workspace, static = 32 * (spec.nodes + spec.links), (spec.rows, 0 if spec.causal else free)
    shared = (pool, spec.given and spec.given.equals, seed)
    return devices.over_chains(
        _relabelled, static, shared, (indices,), workspace=workspace, schedule="fused"
    )


def _common_degrees(spec: Spec, pool: Graphs) -> realization.Degrees | None:
    """Return the degrees of the nodes if all graphs of the pool share them, or else None."""
    first, *rest = (spec.degrees_of(edges) for edges in np.asarray(pool.edges))
    return first if all(all(map(np.array_equal, first, other)) for other in rest) else None


def _comparisons(spec: Spec, start: Start, climber: Climber) -> dict[str, np.ndarray]:
    """Return the starts with which a user's own start is compared, by name."""
    if climber.move != "swap" or spec.given:
        try:
            by_degrees(spec)
        except InputError:  # the user has found a graph where we cannot
            return {}
        return _defaults(spec, climber)
    pool = as_batch(
        check_start(spec, start, len(as_batch(start)) if isinstance(start, Graphs) else 1)
    )
    if (sides := _common_degrees(spec, pool)) is None:
        return {}

    def build() -> dict[str, np.ndarray]:
        others = {}
        if (edges := realization.realise(spec, sides)) is not None:
            other = membership.arranged(spec, spec.from_edges(edges[None]))
            others["another graph of its degrees"] = np.asarray(other.edges)[0]
        origins = [np.asarray(pool.edges)[0], *others.values()]
        return others | climbs.climb(spec, origins, climber, False).starts

    return _once(spec, "of given degrees", fingerprint(pool), build)


def overdispersed_names(spec: Spec, start: Start, climber: Climber) -> list[str]:
    """Name the starts that the chains of `overdispersed` take in turn."""
    if spec.exact or is_default(start):
        return names(spec, start, climber)
    return ["the given start", *_comparisons(spec, start, climber)]


def overdispersed(seed: Seed, spec: Spec, start: Start, climber: Climber, chains: int) -> Graphs:
    """Do as `begin` does, but mix a user's start with others, unless exact draws can check it."""
    indices = devices.chain_indices(0, chains)
    given = len(as_batch(start)) if isinstance(start, Graphs) else chains
    if spec.exact or is_default(start):
        return begin(seed, spec, start, indices, given, climber)
    others = _comparisons(spec, start, climber)
    turns, group = np.divmod(indices, 1 + len(others))
    graphs = jax.tree.map(np.array, begin(seed, spec, start, turns, given))
    for place, edges in enumerate(others.values(), 1):
        other = membership.arranged(spec, spec.from_edges(edges[None]))
        graphs.edges[group == place], graphs.degrees[group == place] = other.edges, other.degrees
    return graphs


def exact_reference(
    seed: Seed, spec: Spec, start: Start, swaps: bool, indices: np.ndarray
) -> Graphs | None:
    """Draw exactly from the law that chains from a user's start should reach, or return None.

    `swaps` says that the moves keep every degree, so that the law is that of the start's degrees.
    """
    if spec.given and exact.has_draws(spec):
        return exact.draw_chains(seed, spec, indices)
    if is_default(start) or not spec.exact:
        return None
    if not swaps or not isinstance(start, Graphs):
        return exact.draw_chains(seed, spec, indices)
    sides = _common_degrees(spec, as_batch(start))
    return None if sides is None else with_degrees(seed, sides, spec.tree, indices, spec.causal)


def initial_graphs(key: Key, ensemble: Ensemble, chains: int = 1, start: str = "auto") -> Graphs:
    """Return graphs of an ensemble, from which to start the Markov chains of `metropolis`.

    By default they are exact draws if the ensemble has any (see `draw`), and so are in equilibrium.
    Otherwise they are overdispersed starts (Gelman and Rubin, 1992): graphs that lie far apart, so
    that chains which have not mixed disagree. Those need a burn-in, as do "path" and "star".
    `sample`, `scan`, `infer`, `fit_weights`, `analyze` and `rare` begin their chains in the same
    way.

    The chains take the overdispersed starts in turn:

    - With a fixed number of links there are up to four: nearly equal degrees, the largest possible
      hubs, degrees drawn from the node weights alone, and many hubs.
    - Causal trees have one more, whose inner nodes form a spine and arrive as late as they can.
    - With a fugacity they are the fewest links, the most links, the largest hubs and a dense core.
    - With `GivenDegrees` they are its network, and one in which hubs join hubs, if that is allowed.
    - If these are all one graph, as for regular graphs, a shuffled copy of it is added.
    - Each term, and the link weight, adds two more, which warnings call "a climb to the highest"
      and "a climb to the lowest" of that term. With several terms, one more climb raises their
      weighted sum. These starts reveal phases that only a term creates, such as a clique among
      certain nodes.
    - Trees and multigraphs whose terms are all sums over the degrees need no climb. They get one
      more start, which is drawn with those terms doubled.

    In a climb, a few chains refuse every move that changes the term in the wrong direction, for 32
    to 64 attempts per link. In the direction that the weight favours, the best chain goes on while
    it still gains, for up to 32 times as long. All then relax briefly under the true weights, and
    the most extreme one becomes the start. A climb needs a slope to follow, so it can miss a phase
    in which a term jumps only once, as an indicator of one structure does. If you suspect such a
    phase, give a graph from it to `sample` as `start`.

    Args:
        key: a JAX random key. Overdispersed starts are the same for every key, apart from the
            numbering of their nodes. That is random, except on causal trees, and after a climb if a
            term depends on it.
        ensemble: the graphs and their weights, such as `Trees(100)`.
        chains: the number of graphs.
        start: "auto" for the starts above, or else "path" or "star". Those two need an ensemble
            that contains them.

    Returns:
        A batch of `Graphs`, with one for each chain.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> stars = jg.initial_graphs(jax.random.key(0), jg.Trees(10), 3, "star")
        >>> jg.observables.max_degree(stars).tolist()
        [9, 9, 9]
    """
    spec = spec_of(ensemble)
    chains = checks.batch(chains, spec.nodes, spec.links)
    return mark_valid(begin(bits.seed(key), spec, start, devices.chain_indices(0, chains), chains))
