"""The move that changes whether one node belongs to a percolation cluster. It keeps the graph.

Each link carries a uniform random number, its noise, and is open if that is below q. A *boundary
link* is one by which the cluster could spread to another node. All boundary links are closed, so a
node changes sides only if all its links to its old side close. On a dense graph, redrawing one
number at a time seldom achieves that.

This move picks a node to change sides. Links that become boundary links get noise from [q, 1), and
those that cease to be get noise from [0, 1). The proposal is rejected unless the cluster then
differs by just that node, so that the same move can undo it. The Hastings ratio is (1 - q)^b, where
b is the increase in the number of boundary links.

Each step finds the cluster anew, so this move has a Metropolis loop of its own.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import bits, loops, rounding
from jaxgraphs.graphs.batch import Graphs, edges_with_loops
from jaxgraphs.graphs.noise import NoisyGraphs, with_words
from jaxgraphs.observables.registry import Cluster
from jaxgraphs.samplers import chain
from jaxgraphs.samplers.kernel import Kernel, Tables
from jaxgraphs.samplers.terms import LOG_ROW_LENGTH, Binned


def _boundary(cluster: Cluster, graph: Graphs, members: Array) -> Array:
    """Mark the links by which the cluster could spread from its `members` to another node."""
    tails, heads = (loops.take(members, ends) for ends in edges_with_loops(graph).T)
    return tails > heads if cluster.follows_directions and graph.directed else tails != heads


def _propose(
    cluster: Cluster, key: Array, graph: Graphs, words: Array, before: Array, after: Array
) -> tuple[Array, Array]:
    """Return 32-bit noise that closes the boundary of `after`, and the log Hastings ratio."""
    old, new = (_boundary(cluster, graph, members) for members in (before, after))
    least_closed = np.uint32(math.ceil(float(np.float32(cluster.q)) * 2**32))
    fresh = bits.words(key, graph.links)
    closed = least_closed + bits.high_word(fresh, ~least_closed)  # uniform in [q, 1)
    of_nodes, of_links = words[: graph.nodes], words[graph.nodes :]
    of_links = jnp.where(old == new, of_links, jnp.where(new, closed, fresh))
    increase = (new.sum() - old.sum()).astype(jnp.float32)
    log_hastings = rounding.product(increase, jnp.float32(math.log1p(-cluster.q)))
    return jnp.concatenate([of_nodes, of_links]), log_hastings


def walk(
    cluster: Cluster,
    kernel: Kernel,
    tables: Tables,
    key: Array,
    first_step: Array,
    steps: tuple[Array, Array],
    graph: Graphs,
    quota: Array,
) -> chain.Walked:
    """Attempt these moves under the bias, which is the kernel's last term, and record each.

    The other arguments and the result are as for `chain.walk`.
    """
    term, bias, nodes = kernel.terms[-1], tables.parameters[-1], graph.nodes
    assert isinstance(term, Binned) and isinstance(graph, NoisyGraphs)

    def attempt(number: Array, carry: tuple) -> tuple:
        (words, members, old), log = carry
        own_key = bits.derive(key, *chain.counters(first_step, number))
        # These two words are of stream 1, and so independent of the noise, which is of stream 0.
        pick, test = bits.threefry(own_key, jnp.uint32(0), jnp.uint32(1))
        wanted = members ^ (jnp.arange(nodes, dtype=jnp.uint32) == bits.below(pick, nodes)[0])
        redrawn, log_hastings = _propose(cluster, own_key, graph, words, members, wanted)
        proposed = with_words(graph, redrawn)
        is_legal = (cluster.members(proposed) == wanted).all() & (number < quota)
        new = loops.when(is_legal, lambda: term.measure(bias, proposed), old)
        log_ratio = log_hastings + term.log_ratio(bias, nodes, old, new)
        log_ratio = jnp.where(is_legal, log_ratio, -jnp.inf)
        keep = functools.partial(jnp.where, rounding.log(bits.uniform(test)) < log_ratio)
        state = jax.tree.map(keep, (redrawn, wanted, new), (words, members, old))
        return state, loops.overwritten(log, number, term.log_row(nodes, old, new, log_ratio)[None])

    start = (graph.words, cluster.members(graph), term.measure(bias, graph))
    log = jnp.zeros((kernel.log_length, LOG_ROW_LENGTH), jnp.float32)
    stop = loops.own_stop(jnp.minimum(steps[1], quota), steps[1])
    (words, _, total), log = lax.fori_loop(steps[0], stop, attempt, (start, log))
    return chain.Walked(with_words(graph, words), log, (total,))
