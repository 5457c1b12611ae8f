"""Shortest-path distances between distinct nodes: their distribution, mean and maximum.

Paths follow the direction of directed links. Pairs with no path between them are left out of the
mean and of the diameter. General graphs use breadth-first search from every node, and trees have
faster methods.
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
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.breadth_first import pairs_by_distance
from jaxgraphs.graphs.connectivity import arcs
from jaxgraphs.graphs.editing.edits import Edit
from jaxgraphs.graphs.editing.state import Chain, Needs, Pair
from jaxgraphs.observables.batching import computed_once, observable
from jaxgraphs.observables.registry import (
    Cost,
    Distribution,
    Refinement,
    Scalar,
    Values,
    with_fraction,
)
from jaxgraphs.observables.updates import Update, Updated


def _pairs_by_shells(tree: Graphs) -> Array:
    """Count a tree's ordered pairs of nodes at each distance, in O(N) for each distance.

    On a tree, a walk that never turns back is a shortest path. So the number S_r(v) of nodes at
    distance r from node v, its "shell", follows from the recurrence for non-backtracking walks:

        S_(r+1)(v) = (sum of S_r over the neighbours of v) - (d_v - 1) S_(r-1)(v).

    Here d_v is the degree. At r = 1 the factor is d_v, and not d_v - 1.
    """
    sources, targets = arcs(tree.edges)

    def extend(state: tuple) -> tuple:
        distance, before, shell, pairs = state
        pairs = pairs.at[distance].set(shell.sum(dtype=jnp.float32))
        turning_back = (tree.degrees - (distance > 1)) * before
        after = loops.propagate(shell, sources, targets) - turning_back
        return distance + 1, shell, after, pairs

    ones = jnp.ones_like(tree.degrees)
    start = (jnp.int32(1), ones, tree.degrees, jnp.zeros(tree.nodes, jnp.float32))
    return loops.bounded_while(tree.nodes, lambda state: (state[2] > 0).any(), extend, start)[3]


def _pairs_by_merging(tree: Graphs) -> Array:
    """Count a tree's ordered pairs of nodes at each distance, by merging subtrees.

    Each subtree is joined to its parent's, and the new pairs are counted from the two depth
    profiles. A node's profile is a linked list along its deepest path, which holds the number of
    nodes at each depth. Subtrees come in order of height, so the one that joins is never the
    shorter.
    """
    if not 1 < tree.nodes <= 2**16:  # the counts must fit in a word
        return _pairs_by_shells(tree)
    nodes, rooted = tree.nodes, rooting.repaired(rooting.root(tree))
    # The memory has three regions: each node's successor in its list, the count that it holds, and
    # the number of pairs at each distance.
    deeper, count, pairs = 0, nodes, 2 * nodes
    end = jnp.uint32(nodes)  # marks the end of a list

    def over_profile(
        visit: Callable[[Array, Array, Array], Array], first: Array, memory: Array
    ) -> Array:
        """Run `memory = visit(depth, node, memory)` along the list that starts at `first`."""

        def step(state: tuple) -> tuple:
            depth, node, memory = state
            return depth + 1, read(memory, deeper + node), visit(depth, node, memory)

        start = (jnp.uint32(0), first, memory)
        return lax.while_loop(lambda state: state[1] != end, step, start)[2]

    def add(memory: Array, cell: Array, increment: Array) -> Array:
        return loops.apply(memory, [Write(cell, read(memory, cell) + increment)])

    def join(position: Array, memory: Array) -> Array:
        """Count the pairs between a child's subtree and its parent's, and merge their profiles."""
        child = read(rooted.order, position)
        parent = read(rooted.parent, child)

        def pair_up(above: Array, old: Array, memory: Array) -> Array:
            def with_new(below: Array, new: Array, memory: Array) -> Array:
                found = read(memory, count + old) * read(memory, count + new)
                return add(memory, pairs + above + below + 1, found)

            return over_profile(with_new, child, memory)

        def absorb(state: tuple) -> tuple:
            """Add the parent's count at one depth to the child's list, which will replace it."""
            old, new, memory = state
            following = read(memory, deeper + old), read(memory, deeper + new)
            return *following, add(memory, count + new, read(memory, count + old))

        memory = over_profile(pair_up, parent, memory)
        start = (read(memory, deeper + parent), child, memory)
        memory = lax.while_loop(lambda state: state[0] != end, absorb, start)[2]
        return loops.apply(memory, [Write(deeper + parent, child)])

    memory = jnp.concatenate([jnp.full(nodes, first, jnp.uint32) for first in (nodes, 1, 0)])
    return 2 * lax.fori_loop(0, nodes - 1, join, memory)[pairs:].astype(jnp.float32)


_pairs_by_search = computed_once(pairs_by_distance)
_pairs_on_tree = ByTarget(fused=_pairs_by_merging, otherwise=_pairs_by_shells)


@Distribution("distance")
@observable
def distance_distribution(graphs: Graphs) -> Float32[Array, "*chains nodes"]:
    """Return the fraction of pairs of nodes at each shortest-path distance.

    Entry r is the number of ordered pairs of distinct nodes at distance r, divided by N (N - 1).
    This is the two-point function of Burda, Correia and Krzywicki (2001).

    On a tree of diameter D, a measurement costs at most O(N D). Other graphs take a breadth-first
    search from every node, which costs about N L D / 32 operations.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        A float32 array of shape [chains, nodes], for the distances 0 to N - 1. Entry 0 is 0. The
        fractions add up to less than 1 if some pairs have no path.

    Example:
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 3]], nodes=4)
        >>> [round(share, 3) for share in jg.observables.distance_distribution(path).tolist()]
        [0.0, 0.5, 0.333, 0.167]
    """
    pairs = _pairs_on_tree(graphs) if graphs.tree else _pairs_by_search(graphs)
    return pairs / float(max(graphs.nodes * (graphs.nodes - 1), 1))


def _sum_of_distances(tree: Graphs) -> Wide:
    """Return the exact sum of the distances of all unordered pairs in a tree (its Wiener index)."""
    below = rooting.subtree_sizes(tree)
    return wide.of(below).times(tree.nodes - below).sum()


def _step_up(chain: Chain, walkers: Pair) -> tuple[Array, Array, Pair]:
    """Move one of two walkers a step towards their common ancestor.

    The walkers start at a moved branch's old parent and its new one. The walker with the smaller
    subtree cannot be an ancestor of the other, so that one moves.

    Returns:
        The address in the chain's buffer of the size of the subtree that it leaves, whether that
            subtree gains the branch, and the walkers' next nodes.
    """
    (old, new), cells = walkers, chain.layout.subtrees
    gains = read(chain.memory, cells + new) < read(chain.memory, cells + old)
    node = jnp.where(gains, new, old)
    above = chain.end(chain.layout.parent_slot(node))
    return cells + node, gains, (jnp.where(gains, old, above), jnp.where(gains, above, new))


def _until_they_meet(
    nodes: int, turn: Callable[..., tuple[Pair, PyTree]], walkers: Pair, carry: PyTree
) -> PyTree:
    """Repeat `walkers, carry = turn(walkers, carry)` until they meet, and return the carry."""

    start = (walkers, carry)
    return loops.bounded_while(nodes, lambda s: s[0][0] != s[0][1], lambda s: turn(*s), start)[1]


def _distances_change(edit: Edit, total: Wide) -> Updated:
    """Update a tree's sum of distances, and its subtree sizes, when a branch is moved.

    Let the branch have s nodes. If a subtree of n nodes gains it, the link above that subtree
    separates s (N - 2 n - s) more pairs. The same holds with -s for a subtree that loses it.
    """
    chain, (gone,), (come,) = edit.after
    layout = chain.layout
    # The branch hangs from its top node. An edit that is not `asked` for may be nonsense, and is
    # treated as one that leaves the branch in place.
    top, old = gone.ends
    parents = old, jnp.where(edit.asked, come.ends[1], old)
    moved = read(chain.memory, layout.subtrees + top)

    def add(walkers: Pair, change: Wide) -> tuple[Pair, Wide]:
        cell, gains, walkers = _step_up(chain, walkers)
        imbalance = layout.nodes - 2 * read(chain.memory, cell)
        return walkers, change + wide.of(jnp.where(gains, imbalance, -imbalance) - moved)

    def resize(memory: Array, parents: Pair, moved: Array) -> Array:
        def turn(walkers: Pair, memory: Array) -> tuple[Pair, Array]:
            cell, gains, walkers = _step_up(Chain(layout, memory), walkers)
            size = read(memory, cell) + jnp.where(gains, moved, -moved)
            return walkers, loops.apply(memory, [Write(cell, size)])

        return _until_they_meet(layout.nodes, turn, parents, memory)

    change = _until_they_meet(layout.nodes, add, parents, wide.of(0)).times(moved)
    # The sizes along the path are rewritten by `resize`, which runs only if the move is accepted.
    return total + change, [Write(0, loops.Procedure(resize, (parents, moved)))]


@Scalar(
    cost=Cost.ALL_PAIRS,
    update=Update(
        _distances_change,
        Needs.LINKS | Needs.SUBTREES,
        _sum_of_distances,
        divisor=lambda nodes: nodes * (nodes - 1) / 2,
    ),
)
@observable
def mean_distance(graphs: Graphs) -> Float32[Array, "*chains"]:
    """Return the mean shortest-path distance between two nodes.

    The mean is over the ordered pairs of distinct nodes that a path joins. Paths follow the
    direction of directed links.

    A measurement costs O(N) on a tree, and otherwise as much as `distance_distribution`. As a term
    it has a change statistic only on trees under the "branch" move, where a move costs about the
    depth of the tree. That move is the default unless the allowed degrees have gaps or leave little
    freedom.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        A float32 array of shape [chains], with the mean distance in links. It is NaN for a graph in
        which no pair is joined.

    Example:
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 3]], nodes=4)
        >>> round(float(jg.observables.mean_distance(path)), 3)
        1.667
    """
    nodes = graphs.nodes
    if graphs.tree:  # a link lies on the path of each pair that it separates
        below = rooting.subtree_sizes(graphs).astype(jnp.float32)
        return (below * (nodes - below)).sum() / (nodes * (nodes - 1) / 2)
    pairs = _pairs_by_search(graphs)
    return (pairs * jnp.arange(nodes, dtype=jnp.float32)).sum() / pairs.sum()


def _refined_diameter(tree: Graphs) -> Array:
    """Add a fraction that falls with each leaf that leaves the ends of the longest paths."""
    return with_fraction(*rooting.diameter_and_ends(tree), tree.nodes)


@Scalar(Values.COUNT, Cost.ALL_PAIRS, refinement=Refinement(_refined_diameter, needs_tree=True))
@observable
def diameter(graphs: Graphs) -> Int32[Array, "*chains"]:
    """Return the largest shortest-path distance between two nodes that a path joins.

    Paths follow the direction of directed links.

    A measurement costs O(N) on a tree, and otherwise as much as `distance_distribution`. It has no
    change statistic.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains], with the diameter in links. It is finite even for a
        disconnected graph.

    Example:
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 3]], nodes=4)
        >>> int(jg.observables.diameter(path))
        3
    """
    if graphs.tree:
        return rooting.longest_path(graphs)
    return (_pairs_by_search(graphs) > 0).sum(dtype=jnp.int32)
