"""The move that transfers one node into or out of a percolation cluster, by changing only noise.

A link is open if its noise is below q, and every link that leaves the cluster is closed. A node
can therefore change sides only if many of its links are closed at once. On a dense graph, redrawing
one number at a time seldom gets there.

This move picks a node, and gives closed noise to the links that would leave the cluster if the node
changed sides. The links that would no longer leave it get fresh noise. The proposal is rejected
unless the cluster then differs by just that node, so that the same move can undo it. Each link that
is forced to be closed has the Hastings factor 1 - q, and each that is released has the inverse.

A step reads the whole graph, and so is made outside the Metropolis kernel of local moves.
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


def _leaving(cluster: Cluster, graph: Graphs, members: Array) -> Array:
    """Mark the links by which the cluster could spread from its `members` to another node."""
    tails, heads = (loops.take(members, ends) for ends in edges_with_loops(graph).T)
    return tails > heads if cluster.follows_directions and graph.directed else tails != heads


def _propose(
    cluster: Cluster, key: Array, graph: Graphs, words: Array, before: Array, after: Array
) -> tuple[Array, Array]:
    """Return words of noise that suit the members `after`, and the log of the Hastings ratio."""
    was_leaving, is_leaving = (_leaving(cluster, graph, members) for members in (before, after))
    least_closed = np.uint32(math.ceil(float(np.float32(cluster.q)) * 2**32))
    fresh = bits.words(key, graph.links)
    closed = least_closed + bits.high_word(fresh, ~least_closed)
    of_nodes, of_links = words[: graph.nodes], words[graph.nodes :]
    of_links = jnp.where(was_leaving == is_leaving, of_links, jnp.where(is_leaving, closed, fresh))
    forced = (is_leaving.sum() - was_leaving.sum()).astype(jnp.float32)
    log_hastings = rounding.product(forced, jnp.float32(math.log1p(-cluster.q)))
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
    """Attempt and log transfers under the bias, which is the kernel's last term.

    The other arguments and the result are as for `chain.walk`.
    """
    term, bias, nodes = kernel.terms[-1], tables.parameters[-1], graph.nodes
    assert isinstance(term, Binned) and isinstance(graph, NoisyGraphs)

    def attempt(number: Array, carry: tuple) -> tuple:
        (words, members, old), log = carry
        own_key = bits.derive(key, *chain.counters(first_step, number))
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
