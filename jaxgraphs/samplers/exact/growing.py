"""Growing networks (Krapivsky and Redner), which share P_n with the ensemble but not geometry."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import bits, devices, loops
from jaxgraphs.base import checks
from jaxgraphs.base.types import Key, Seed
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.weights import growing_network


def _grow(nodes: int, uniform_odds: Array, seed: Seed, index: Array) -> Graphs:
    """The kernel n + beta - 3 is (n - 1) + (beta - 2): copy an earlier choice, or pick uniformly.

    Node t >= 2 arrives when t nodes are there, of which t - 2 have made a choice.
    """
    key = bits.derive(seed, index, bits.Purpose.GROWTH)
    arrival = jnp.arange(nodes, dtype=jnp.uint32)
    choices = jnp.maximum(arrival, 2) - 2
    fresh_weight = uniform_odds * arrival.astype(jnp.float32)
    drawn = bits.uniform(bits.words(key, nodes)) * (fresh_weight + choices.astype(jnp.float32))
    copies = (drawn > fresh_weight) & (choices > 0)
    pick = bits.integers(key, jnp.where(copies, choices, arrival), stream=1)
    source = jnp.where(copies, pick + 2, arrival)
    source = lax.fori_loop(0, nodes.bit_length(), lambda _, at: loops.take(at, at), source)
    edges = jnp.stack([arrival, loops.take(pick, source)], axis=1)[1:].astype(jnp.int32)
    return Graphs(edges, loops.count(edges.ravel(), nodes), tree=True)


def growing_trees(key: Key, nodes: int, beta: float, chains: int = 1) -> Graphs:
    """Trees grown from one link: each new node joins a node of degree n with odds n + beta - 3.

    Nodes are numbered in order of arrival. P_n tends to `weights.growing_network(beta)`.
    """
    growing_network(beta)
    nodes = checks.size("nodes", nodes, least=2)
    indices = devices.chain_indices(0, checks.batch(chains, nodes, nodes))
    shared = (np.float32(beta - 2), bits.seed(key))
    return devices.over_chains(_grow, (nodes,), shared, (indices,), workspace=64 * nodes)
