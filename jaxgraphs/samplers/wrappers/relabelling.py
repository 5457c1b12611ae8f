"""Draw the labels of a causal tree anew between rounds of steps, and keep its shape.

Moves of single links hardly ever take a large degree from one label to another. Alone, they would
leave a hub on whichever label it first formed, and so give wrong distances. All causal labellings
of a shape have the same node weights, so drawing some labels uniformly is a Gibbs step. One step
moves the first link, 0-1, along the tree, and another draws all later labels. A term of the user's
may read the labels, so each step must still pass a Metropolis test on the terms.

A tree is given by `parents`, which holds the parent of each node from 1 on.
"""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend import bits, loops, rounding
from jaxgraphs.graphs import rooting
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.samplers import chain
from jaxgraphs.samplers.exact.causal import labelled
from jaxgraphs.samplers.kernel import Kernel, Tables
from jaxgraphs.samplers.wrappers.relaxation import round_length


def _first_three_turned(key: Array, parents: Array) -> Array:
    """Number the path of the first three nodes anew, so that either of its links may be first.

    Its middle node gets the label 0 or 1, and its ends get the other two, all at random.
    """
    word, middle = bits.words(key, 1, stream=2)[0].astype(jnp.int32), parents[1]
    new_middle, is_flipped = word & 1, word & 2 == 2
    # The ends are the nodes 1 - `middle` and 2.
    end = jnp.where((parents == 2) == is_flipped, 1 - new_middle, 2)
    renamed = jnp.where(parents > 2, parents, jnp.where(parents == middle, new_middle, end))
    return jnp.concatenate([jnp.stack([jnp.int32(0), new_middle]), renamed[2:]])


def _all_but_two_drawn(key: Array, parents: Array) -> Array:
    """Draw a uniformly random causal labelling that keeps the nodes 0 and 1."""
    return labelled(key, jnp.int32(1), jnp.pad(parents, (1, 0)))


def step(kernel: Kernel, tables: Tables, key: Array, counters: tuple, graph: Graphs) -> Graphs:
    """Propose new labels twice, and test each. `counters` are this step's `chain.counters`."""
    if graph.nodes < 3:
        return graph
    key = bits.derive(key, counters[0], counters[1] + 3)
    thresholds = rounding.log(bits.uniform(bits.words(key, 2)))
    for turn, propose in enumerate((_first_three_turned, _all_but_two_drawn)):
        new = rooting.causal_tree(propose(key, rooting.causal_parents(graph.edges)))
        new = replace(graph, edges=new.edges, degrees=new.degrees)  # any noise stays
        log_ratio = jnp.float32(0)
        for term, given in zip(kernel.terms, tables.parameters, strict=True):
            totals = (term.measure(given, each) for each in (graph, new))
            log_ratio += term.log_ratio(given, graph.nodes, *totals)
        keep = functools.partial(jnp.where, thresholds[turn] <= log_ratio)
        graph = jax.tree.map(keep, new, graph)
    return graph


def walk(
    kernel: Kernel,
    tables: Tables,
    inner: chain.Walk,
    key: Array,
    first_step: Array,
    steps: tuple[Array, Array],
    graph: Graphs,
    in_step: bool = True,
) -> chain.Walked:
    """Take the steps of `inner`, and relabel before each one whose number starts a round.

    The rounds are counted from the chain's step 0, so it does not matter where a call ends.
    """
    length = jnp.uint32(round_length(graph.links))
    done = (first_step[1] + steps[0]) & (length - 1)  # of the first round

    def one_round(number: Array, before: tuple[Graphs, Array]) -> tuple[Graphs, Array]:
        start = steps[0] + jnp.maximum(number * length, done) - done
        stop = jnp.minimum(steps[0] + (number + 1) * length - done, steps[1])
        counters = chain.counters(first_step, start)
        relabel = functools.partial(step, kernel, tables, key, counters, before[0])
        graph = loops.when(number * length >= done, relabel, before[0])
        graph, accepted, _ = inner(key, first_step, (start, stop), graph, in_step)
        return graph, before[1] + accepted

    rounds = (done + steps[1] - steps[0] + length - 1) // length
    graph, accepted = lax.fori_loop(jnp.uint32(0), rounds, one_round, (graph, jnp.uint32(0)))
    return chain.Walked(graph, accepted, ())
