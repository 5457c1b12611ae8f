"""Exact draws of the random graphs G(N, L) (Erdős and Rényi, 1959) and G(N, p) (Gilbert, 1959).

Pairs of nodes are drawn independently, and the first L distinct ones become the links. No pair is
favoured, so all sets of L pairs are equally likely. For G(N, p), L is first drawn from its binomial
law. Directed and bipartite graphs differ only in which pairs there are.
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import softmax

from jaxgraphs.backend import bits, loops
from jaxgraphs.base.types import Seed
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.connectivity import is_first_copy
from jaxgraphs.model.spec import Spec


class Shape(NamedTuple):
    """The sizes to which a draw is compiled."""

    nodes: int
    links: int
    rows: int
    directed: bool
    candidates: int  # the pairs that are drawn at once

    @classmethod
    def of(cls, spec: Spec) -> Self:
        # The draws until the next new pair are geometric. Their mean total plus four standard
        # deviations nearly always suffices.
        waits = spec.pairs / (spec.pairs - np.arange(spec.links, dtype=float))
        candidates = math.ceil(waits.sum() + 4 * math.sqrt((waits * (waits - 1)).sum()))
        return cls(spec.nodes, spec.links, spec.rows, spec.directed, candidates)


def link_thresholds(spec: Spec) -> np.ndarray | None:
    """Return the largest random word that gives at most n links, for each n below the capacity.

    It is None if the number of links is fixed.
    """
    if not spec.fugacity:
        return None
    log_fugacity = math.log(spec.fugacity.value) + sum(term.coefficient for term in spec.terms)
    before = np.arange(spec.links, dtype=float)
    steps = np.log((spec.pairs - before) / (before + 1)) + log_fugacity
    at_most = softmax(np.append(0, steps.cumsum())).cumsum()[:-1]
    return np.clip(at_most * 2**32, 0, 2**32 - 1).astype(np.uint32)


def _candidates(shape: Shape, key: Seed) -> Array:
    """Draw independent pairs of distinct nodes, as [candidates, 2]."""
    nodes, rows = shape.nodes, shape.rows
    first, second = (
        bits.integers(key, jnp.full(shape.candidates, span), end).astype(jnp.int32)
        for end, span in enumerate((rows, nodes - rows) if rows else (nodes, nodes - 1))
    )
    return jnp.stack([first, second + (rows or second >= first)], axis=1)


def draw_one(shape: Shape, thresholds: Array | None, seed: Seed, index: Array) -> Graphs:
    """Draw the graph of the chain with this index. `thresholds` are from `link_thresholds`."""
    key, links = bits.derive(seed, index, bits.Purpose.DRAW), shape.links

    def attempt(state: tuple) -> tuple:
        pairs = _candidates(shape, bits.derive(key, state[0]))
        is_new = is_first_copy(pairs, shape.directed)
        counts = loops.cumulative("sum", is_new.astype(jnp.int32))
        # Link l is the candidate at which l + 1 distinct pairs have been seen.
        order, places = (
            jnp.arange(len(pairs), dtype=jnp.int32),
            jnp.where(is_new, counts - 1, links),
        )
        chosen = loops.scatter("set", jnp.zeros(links + 1, jnp.int32), places, order)[:links]
        return state[0] + 1, counts[-1], loops.take(pairs, chosen)

    start = (jnp.uint32(0), jnp.int32(0), jnp.zeros((links, 2), jnp.int32))
    edges = lax.while_loop(lambda state: state[1] < links, attempt, start)[2]
    if thresholds is not None:
        # The word 0 is never used, or it would give no links even where that is all but impossible.
        is_link = jnp.maximum(bits.words(key, 1, stream=1), 1) > thresholds
        edges = jnp.where(is_link[:, None], edges, shape.nodes)
    degrees = loops.count(loops.flat(edges), shape.nodes + 1)[: shape.nodes]
    return Graphs(edges, degrees, False, shape.directed, thresholds is not None)
