"""Grow trees by preferential attachment (Krapivsky and Redner, 2001).

These trees have the same limiting degree distribution as the ensemble with the weights
`growing_network`, but a different geometry.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import bits, devices, loops
from jaxgraphs.base import checks
from jaxgraphs.base.types import Key, Seed
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.rooting import causal_tree
from jaxgraphs.weights import growing_network


def grow(nodes: int, uniform_odds: Array, seed: Seed, index: Array) -> Graphs:
    """Grow one tree, with all nodes choosing their parents at once.

    A node of degree n attracts a new node in proportion to n + beta - 3. That is the sum of n - 1,
    the number of times that it has been chosen so far, and `uniform_odds` = beta - 2. So a new node
    either copies the choice of an earlier node, or picks a node uniformly. Node t >= 2 arrives when
    t nodes are there, of which t - 2 have made a choice. Pointer doubling then follows each chain
    of copies back to a uniform pick.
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
    return causal_tree(loops.take(pick, source)[1:])


def growing_trees(key: Key, nodes: int, beta: float, chains: int = 1) -> Graphs:
    """Grow trees by preferential attachment (Krapivsky and Redner, 2001).

    A tree begins as one link. Each new node is attached to an earlier one, which is chosen with a
    probability proportional to n + beta - 3, where n is its degree.

    The degree distribution tends to `weights.growing_network(beta)`. `Trees` with those weights
    have the same degree distribution, but a different geometry. `GrowingTrees` is the ensemble of
    the trees that this function grows, for `sample` and the other jobs.

    Args:
        key: a JAX random key.
        nodes: the number of nodes, at least 2.
        beta: the exponent of the degree distribution's tail `n**-beta`, which must exceed 2.
        chains: the number of trees.

    Returns:
        A batch of `chains` independent `Graphs`, whose nodes are numbered in order of arrival.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> trees = jg.growing_trees(jax.random.key(0), 100, beta=3, chains=4)
        >>> trees.edges.shape, trees.tree
        ((4, 99, 2), True)
    """
    growing_network(checks.number("beta", beta))  # refuses a beta that is not above 2
    nodes = checks.size("nodes", nodes, least=2)
    indices = devices.chain_indices(0, checks.batch(chains, nodes, nodes))
    shared = (np.float32(float(beta) - 2), bits.seed(key))
    return devices.over_chains(grow, (nodes,), shared, (indices,), workspace=64 * nodes)
