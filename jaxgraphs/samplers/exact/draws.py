"""Draw exact samples from an ensemble.

For trees and multigraphs, the degrees are drawn and then wired uniformly. Of simple graphs, only
those of `erdos_renyi` have exact draws. Causal trees are drawn by `growing` or by `causal`.
"""

import weakref

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxgraphs.backend import bits, devices, schedules
from jaxgraphs.backend.fused import program
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import ChainFunction, Indices, Key, Seed
from jaxgraphs.graphs.batch import Graphs, mark_valid
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers.exact import causal, configuration, erdos_renyi, growing
from jaxgraphs.samplers.exact.degrees import SplitTables, draw_degrees, split_tables
from jaxgraphs.samplers.exact.wiring import wire

_tables: weakref.WeakKeyDictionary[Spec, PyTree] = weakref.WeakKeyDictionary()


def draw_one(links: int, tree: bool, tables: list[SplitTables], seed: Seed, index: Array) -> Graphs:
    """Draw the graph of the chain with this index.

    `tables` has one item for the degrees, or two for the out-degrees and the in-degrees.
    """
    key = bits.derive(seed, index, bits.Purpose.DRAW)
    sides = [draw_degrees(each, bits.derive(key, side)) for side, each in enumerate(tables)]
    return wire(bits.derive(key, 2), sides, links, tree)


def tables_of(spec: Spec) -> PyTree:
    """Return the tables that `draw_one` or `causal.draw_one` reads, cached while `spec` lives."""
    if spec not in _tables:
        tables = (
            causal.branch_tables(spec.log_weights[0])
            if spec.causal
            else [split_tables(row, spec.nodes, spec.balls) for row in spec.log_weights]
        )
        with jax.ensure_compile_time_eval():
            _tables[spec] = jax.device_put(tables)
    return _tables[spec]


def _call(spec: Spec, seed: Seed) -> tuple[ChainFunction, tuple, tuple]:
    """Return the kernel that draws one graph, with its static and its shared arguments."""
    if spec.given:
        graph = spec.graphs(spec.given.edges, np.array(sum(spec.given.sides), np.int32))
        return configuration.draw_like, (spec.tree,), (graph, spec.given.slots, seed)
    if spec.is_erdos_renyi:
        shared = (erdos_renyi.link_thresholds(spec), seed)
        return erdos_renyi.draw_one, (erdos_renyi.Shape.of(spec),), shared
    if spec.preference is not None:
        # Without a preference for hubs, the odds of a uniform choice are as good as infinite.
        return growing.grow, (spec.nodes,), (np.float32(1 / max(spec.preference, 1e-20)), seed)
    if spec.causal:
        return causal.draw_one, (), (tables_of(spec), seed)
    return draw_one, (spec.links, spec.tree), (tables_of(spec), seed)


def draw_chains(seed: Seed, spec: Spec, indices: Indices) -> Graphs:
    """Draw the graph of each chain in `indices`, from an ensemble that `has_draws`."""
    workspace = 100 * (spec.nodes + spec.links)  # bytes for each chain
    return devices.over_chains(
        *_call(spec, seed), (indices,), workspace=workspace, schedule="fused"
    )


def schedule_of(spec: Spec) -> schedules.Schedule:
    """Return the schedule under which exact draws from this ensemble run here."""
    kernel = program.of(*_call(spec, np.zeros(2, np.uint32)), (devices.chain_indices(0, 1),))
    return schedules.choose("auto", kernel)


def has_draws(spec: Spec) -> bool:
    """Return whether the ensemble can be drawn exactly."""
    return spec.is_unconstrained or spec.is_erdos_renyi


def check_exact(spec: Spec) -> None:
    """Raise an `InputError` unless the ensemble has exact draws."""
    if not has_draws(spec):
        cause = "an ensemble with link weights, terms or a fugacity"
        if spec.given:
            cause = "given degrees on simple graphs, on connected graphs with cycles, or with terms"
        elif spec.simple:
            cause = f"{'bipartite' if spec.rows else 'simple'} graphs that have weights or terms, "
            cause += "or must be connected"
        raise InputError(
            f"There are no exact draws for {cause}. Use sample with the method 'auto', which runs "
            "Metropolis, or initial_graphs for a valid start."
        )


def draw(key: Key, ensemble: Ensemble, chains: int = 1, *, first_chain: int = 0) -> Graphs:
    """Draw exact, independent graphs from an ensemble, with random labels unless they are causal.

    No Markov chain is involved, and the cost is the same in every phase. The degrees are drawn
    first, by splitting the link ends between two halves of the nodes with their exact
    probabilities, and so on within each half. The ends are then joined uniformly at random. For
    the Erdős-Rényi graphs G(N, L) and G(N, p), distinct pairs of nodes are drawn instead.
    `CausalTrees` and `GrowingTrees` describe their own draws. The function works under `jit`.

    Probabilities are resolved to about 1e-6 of their value or to `2**-32`, whichever is larger. For
    rarer graphs than that, use `jaxgraphs.rare`.

    Args:
        key: a JAX random key.
        ensemble: trees of any kind, `Multigraphs` or `DirectedGraphs` that are not simple, with no
            link weights, terms or fugacity. Or simple, directed or bipartite graphs that need not
            be connected, with the default weights and no term but `links`. Or the trees and
            multigraphs of `GivenDegrees`. All other ensembles need Metropolis, which `sample` runs.
        chains: the number of graphs.
        first_chain: the index of the first graph. Graph i depends only on the key and on
            `first_chain` + i, so a large batch can be drawn in parts.

    Returns:
        A batch of `Graphs`, with `edges` of shape [chains, links, 2] and `degrees` of shape
        [chains, nodes].

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> trees = jg.draw(jax.random.key(0), jg.Trees(100), chains=8)
        >>> trees.edges.shape, trees.degrees.shape
        ((8, 99, 2), (8, 100))
    """
    spec = spec_of(ensemble)
    check_exact(spec)
    chains = checks.batch(chains, spec.nodes, spec.links)
    indices = devices.chain_indices(first_chain, chains)
    return mark_valid(draw_chains(bits.seed(key), spec, indices))
