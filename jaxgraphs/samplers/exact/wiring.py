"""Join nodes of given degrees into a uniformly random tree or multigraph.

A multigraph pairs up a shuffled array of link ends. A tree is decoded from a shuffled Dandelion
code. Like Pruefer's code, that is a list of N - 2 nodes in which each occurs one time fewer than
its degree, and each such list stands for exactly one labelled tree.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import bits, loops
from jaxgraphs.graphs import dandelion, rooting
from jaxgraphs.graphs.batch import Graphs, count_ends, mask_absent
from jaxgraphs.model.given import Groups


def _ends(counts: Array, total: int) -> Array:
    """Return an array of length `total` that holds each node `counts` times, in rising order."""
    stops = loops.cumulative("sum", counts.astype(jnp.int32))
    return loops.cumulative("sum", loops.count(stops, total + 1, rising=True))[:total]


def _shuffled_ends(key: Array, counts: Array, total: int) -> Array:
    owners = _ends(counts, total)
    return bits.shuffle(key, owners) if total > 1 else owners


def wire(key: Array, sides: list[Array], links: int, tree: bool) -> Graphs:
    """Return a random graph. `sides` holds its degrees, or its out-degrees and its in-degrees."""
    if tree:
        pointers = _shuffled_ends(key, sides[0] - 1, links - 1).astype(jnp.uint32)
        # The decoder expects a fixed first entry, which is the root, N - 1.
        code = jnp.concatenate([jnp.full(1, links, jnp.uint32), pointers])
        return Graphs(
            rooting.as_edges(dandelion.decode(code)).astype(jnp.int32), sides[0], tree=True
        )
    if len(sides) == 1:
        return Graphs(loops.paired(_shuffled_ends(key, sides[0], 2 * links)), sides[0])
    ends = [_shuffled_ends(bits.derive(key, end), sides[end], links) for end in (0, 1)]
    return Graphs(jnp.stack(ends, axis=1), sides[0] + sides[1], directed=True)


def wire_causally(key: Array, degrees: Array) -> Graphs:
    """Return a uniformly random causal tree in which each node has its given degree.

    Node v takes a random free link end of the nodes before it. The number of those does not depend
    on the earlier choices, so all trees are equally likely.
    """
    labels = jnp.arange(len(degrees), dtype=jnp.int32)
    children, taken = degrees - (labels > 0), labels[:-1]
    choices = taken + bits.integers(key, loops.cumulative("sum", children)[:-1] - taken)

    def attach(link: Array, ends: Array, carry: tuple) -> loops.Iteration:
        choice = loops.read(choices, link)
        chosen, first_free = loops.read(ends, choice), loops.read(ends, link)
        return [loops.Write(choice, first_free), loops.Write(link, chosen)], ()

    parents = loops.sequential(attach, _ends(children, len(taken)), len(taken))[0]
    return rooting.causal_tree(parents)


def shuffled_within(key: Array, groups: Groups, values: Array) -> Array:
    """Return the `values` of some items, permuted at random within each of their `groups`."""
    items, firsts = jnp.asarray(groups.items), jnp.asarray(groups.firsts)
    return loops.permuted(bits.shuffle(key, loops.take(values, items), firsts), items)


def relabel_equals(key: Array, graph: Graphs, equals: Groups) -> Graphs:
    """Return the graph with its nodes renumbered at random, within groups of one degree."""
    labels = shuffled_within(key, equals, jnp.arange(graph.nodes, dtype=jnp.int32))
    return replace(graph, edges=loops.take(labels, graph.edges))


def relabel(key: Array, graph: Graphs, rows: int = 0) -> Graphs:
    """Return the graph with its nodes renumbered at random.

    In a bipartite graph, `rows` is the number of nodes on the first side, and each node stays on
    its side.
    """
    labels = bits.shuffle(key, jnp.arange(rows, graph.nodes, dtype=jnp.int32))
    if rows:
        first = bits.shuffle(bits.derive(key, 1, 1), jnp.arange(rows, dtype=jnp.int32))
        labels = jnp.concatenate([first, labels])
    edges = mask_absent(graph, loops.take(labels, graph.edges), graph.nodes)
    return replace(graph, edges=edges, degrees=count_ends(graph, loops.flat(edges)))
