"""Distances between distinct nodes. Paths follow the direction of directed links.

Pairs with no path between them are left out of the mean and of the diameter.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float32, Int32, PyTree

from jaxgraphs.backend import loops, wide
from jaxgraphs.backend.loops import Write, read
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.backend.wide import Wide
from jaxgraphs.graphs import rooting
from jaxgraphs.graphs.batch import Graphs, looped
from jaxgraphs.graphs.connectivity import arcs
from jaxgraphs.graphs.editing.edits import Edit
from jaxgraphs.graphs.editing.state import Chain, Needs, Pair
from jaxgraphs.observables.batching import observable
from jaxgraphs.observables.entries import Cost, Distribution, Scalar, Values
from jaxgraphs.observables.updates import Stepped, Update

# Of a search: the sources in a word, the most words, and their type.
_FRONTIER = ByTarget(fused=(32, 16, "uint32"), otherwise=(1, 128, "uint8"))


def _pairs_by_shells(tree: Graphs) -> Array:
    """On a tree, a walk that never turns back is a shortest path. O(N) for each distance."""
    sources, targets = arcs(tree.edges)

    def extend(state: tuple) -> tuple:
        distance, before, shell, pairs = state
        pairs = pairs.at[distance].set(shell.sum(dtype=jnp.float32))
        turning_back = (tree.degrees - (distance > 1)) * before
        after = loops.propagate("add", shell, sources, targets) - turning_back
        return distance + 1, shell, after, pairs

    ones = jnp.ones_like(tree.degrees)
    start = (jnp.int32(1), ones, tree.degrees, jnp.zeros(tree.nodes, jnp.float32))
    return loops.at_most(tree.nodes, lambda state: (state[2] > 0).any(), extend, start)[3]


def _pairs_by_merging(tree: Graphs) -> Array:
    """Join each subtree to its parent's, and count the new pairs from the two profiles of depth.

    A node's profile is a list along its deepest path, with the count of nodes at each depth.
    Subtrees come in order of height, so the joining one is never the shorter.
    """
    if not 1 < tree.nodes <= 2**16:  # the counts must fit in a word
        return _pairs_by_shells(tree)
    nodes, rooted = tree.nodes, rooting.repaired(rooting.root(tree))
    deeper, count, pairs, end = 0, nodes, 2 * nodes, jnp.uint32(nodes)

    def along(visit: Callable[[Array, Array, Array], Array], first: Array, memory: Array) -> Array:
        def step(state: tuple) -> tuple:
            depth, node, memory = state
            return depth + 1, read(memory, deeper + node), visit(depth, node, memory)

        start = (jnp.uint32(0), first, memory)
        return lax.while_loop(lambda state: state[1] != end, step, start)[2]

    def add(memory: Array, cell: Array, more: Array) -> Array:
        return loops.apply(memory, [Write(cell, read(memory, cell) + more)])

    def join(position: Array, memory: Array) -> Array:
        child = read(rooted.order, position)
        parent = read(rooted.parent, child)

        def pair_up(above: Array, old: Array, memory: Array) -> Array:
            def with_new(below: Array, new: Array, memory: Array) -> Array:
                found = read(memory, count + old) * read(memory, count + new)
                return add(memory, pairs + above + below + 1, found)

            return along(with_new, child, memory)

        def absorb(state: tuple) -> tuple:
            old, new, memory = state
            following = read(memory, deeper + old), read(memory, deeper + new)
            return *following, add(memory, count + new, read(memory, count + old))

        memory = along(pair_up, parent, memory)
        start = (read(memory, deeper + parent), child, memory)
        memory = lax.while_loop(lambda state: state[0] != end, absorb, start)[2]
        return loops.apply(memory, [Write(deeper + parent, child)])

    memory = jnp.concatenate([jnp.full(nodes, first, jnp.uint32) for first in (nodes, 1, 0)])
    return 2 * lax.fori_loop(0, nodes - 1, join, memory)[pairs:].astype(jnp.float32)


def _pairs_by_search(graph: Graphs) -> Array:
    """Breadth-first search from a block of sources at once: on a CPU, one bit for each."""
    sources, targets = looped(graph).T if graph.directed else arcs(looped(graph))
    per_word, most_words, dtype = _FRONTIER.chosen
    words = min(-(-graph.nodes // per_word), most_words)
    nodes = jnp.arange(graph.nodes, dtype=jnp.int32)[:, None]
    own_bit = (jnp.uint32(1) << (nodes % per_word).astype(jnp.uint32)).astype(dtype)

    def advance(state: tuple) -> tuple:
        distance, _, frontier, seen, pairs = state
        frontier = loops.propagate("or", frontier, sources, targets) & ~seen
        found = lax.population_count(frontier).sum(axis=1, dtype=jnp.int32).sum(dtype=jnp.float32)
        return distance + 1, found, frontier, seen | frontier, pairs.at[distance].add(found)

    def search(block: Array, pairs: Array) -> Array:
        columns = block * words + jnp.arange(words, dtype=jnp.int32)
        origin = jnp.where(nodes // per_word == columns[None], own_bit, 0)
        start = (jnp.int32(1), jnp.float32(1), origin, origin, pairs)
        return lax.while_loop(lambda state: state[1] > 0, advance, start)[4]

    blocks = -(-graph.nodes // (per_word * words))
    return lax.fori_loop(0, blocks, search, jnp.zeros(graph.nodes, jnp.float32))


_pairs_on_tree = ByTarget(fused=_pairs_by_merging, otherwise=_pairs_by_shells)


@Distribution("distance")
@observable
def distance_distribution(graphs: Graphs) -> Float32[Array, "*chains nodes"]:
    """The paper's two-point function: the share of pairs at each distance from 0 to N - 1.

    Entry 0 is 0. The shares add up to less than 1 if some pairs have no path.
    """
    pairs = _pairs_on_tree(graphs) if graphs.tree else _pairs_by_search(graphs)
    return pairs / float(max(graphs.nodes * (graphs.nodes - 1), 1))


def _sum_of_distances(tree: Graphs) -> Wide:
    below = rooting.subtree_sizes(tree)
    return wide.of(below).times(tree.nodes - below).sum()


def _step_up(chain: Chain, walkers: Pair) -> tuple[Array, Array, Pair]:
    """From the old parent and the new, until they meet: the smaller subtree is not above the other.

    Gives the cell of the subtree that is left, whether it is on the new side, and the next nodes.
    """
    (old, new), cells = walkers, chain.layout.subtrees
    gains = read(chain.memory, cells + new) < read(chain.memory, cells + old)
    node = jnp.where(gains, new, old)
    above = chain.end(2 * node + 1)
    return cells + node, gains, (jnp.where(gains, old, above), jnp.where(gains, above, new))


def _until_they_meet(
    nodes: int, turn: Callable[..., tuple[Pair, PyTree]], walkers: Pair, carry: PyTree
) -> PyTree:
    return loops.at_most(nodes, lambda s: s[0][0] != s[0][1], lambda s: turn(*s), (walkers, carry))[
        1
    ]


def _step_distances(edit: Edit, total: Wide) -> Stepped:
    """A branch of s nodes moves, and a subtree of n on its way gains s (N - 2 n - s) pairs."""
    chain, (gone,), (come,) = edit.after
    layout, (top, old) = chain.layout, gone.ends
    parents = old, jnp.where(edit.asked, come.ends[1], old)
    moved = read(chain.memory, layout.subtrees + top)

    def add(walkers: Pair, change: Wide) -> tuple[Pair, Wide]:
        cell, gains, walkers = _step_up(chain, walkers)
        spare = layout.nodes - 2 * read(chain.memory, cell)
        return walkers, change + wide.of(jnp.where(gains, spare, -spare) - moved)

    def resize(memory: Array, parents: Pair, moved: Array) -> Array:
        def turn(walkers: Pair, memory: Array) -> tuple[Pair, Array]:
            cell, gains, walkers = _step_up(Chain(layout, memory), walkers)
            size = read(memory, cell) + jnp.where(gains, moved, -moved)
            return walkers, loops.apply(memory, [Write(cell, size)])

        return _until_they_meet(layout.nodes, turn, parents, memory)

    change = _until_they_meet(layout.nodes, add, parents, wide.of(0)).times(moved)
    return total + change, [Write(0, loops.Procedure(resize, (parents, moved)))]


@Scalar(
    cost=Cost.ALL_PAIRS,
    update=Update(
        _sum_of_distances,
        _step_distances,
        Needs.LINKS | Needs.SUBTREES,
        lambda nodes: nodes * (nodes - 1) / 2,
    ),
)
@observable
def mean_distance(graphs: Graphs) -> Float32[Array, "*chains"]:
    """The mean distance of distinct nodes joined by a path; NaN if there are none."""
    nodes = graphs.nodes
    if graphs.tree:  # a link lies on the path of each pair that it separates
        below = rooting.subtree_sizes(graphs).astype(jnp.float32)
        return (below * (nodes - below)).sum() / (nodes * (nodes - 1) / 2)
    pairs = _pairs_by_search(graphs)
    return (pairs * jnp.arange(nodes, dtype=jnp.float32)).sum() / pairs.sum()


@Scalar(Values.COUNT, Cost.ALL_PAIRS)
@observable
def diameter(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The largest finite distance."""
    if graphs.tree:
        return rooting.longest_path(graphs)
    return (_pairs_by_search(graphs) > 0).sum(dtype=jnp.int32)
