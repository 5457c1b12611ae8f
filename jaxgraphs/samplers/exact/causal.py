"""Draw exact causal trees with any node weights, by the recursive method.

The method (Flajolet, Zimmermann and Van Cutsem, 1994) first draws the shape from the top down. Each
node divides its descendants among its children, with the probabilities that the series of
`theory.branches` give. The shape then gets a uniformly random causal labelling.

A table for every number of children would have N**2 entries. So children are taken in groups of B,
where B is about the square root of the largest degree that matters. The tables are the powers 0 to
B of the branches' series Z, and a row for each number of full groups that a node already has.

A node's "place" is its position in depth-first order, in which each branch is a range of places.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int32
from scipy.special import logsumexp

from jaxgraphs.backend import bits, loops, rounding
from jaxgraphs.backend.loops import Iteration, Write, read
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Data, Seed, Word
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.rooting import causal_tree
from jaxgraphs.theory import branches

_ZERO = -(2**29)  # the binary exponent that stands for a weight of zero


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BranchTables:
    """The weights from which a causal tree is drawn.

    A float32 cannot hold their range, nor their logarithms to six digits. So each weight takes two
    integers: its binary exponent, and the bits of its float32 mantissa.

    Attributes:
        cells: the weights, in rows of N - 1. Row b, up to B, weighs b branches by their total
            size. Row B + 1 + g weighs all the further children of a node that already has g full
            groups, by the total size of their branches. A row of zero weights ends those. Then come
            N + B + 1 weights of a node by its number of children, and the weight of all trees.
        nodes: N.
        group: B.
    """

    cells: Int32[Data, " cells"]
    nodes: int = field(metadata={"static": True})
    group: int = field(metadata={"static": True})


def _encoded(logs: np.ndarray) -> np.ndarray:
    twos = np.maximum(logs / np.log(2), _ZERO)
    exponents = np.floor(twos)
    mantissas = np.exp2(twos - exponents).astype(np.float32).view(np.int32)
    return np.stack([exponents.astype(np.int32), mantissas], axis=1).ravel()


def branch_tables(log_weights: np.ndarray) -> BranchTables:
    """Build the tables, given log w_n for the degrees 0 to N - 1."""
    nodes = len(log_weights)
    branch = branches.branch_weights(log_weights, nodes - 1, causal=True)
    found = branches.compose(log_weights[1:], branch, nodes - 1)
    by_children = np.full(nodes + len(found.baby), -np.inf)
    by_children[: len(found.polynomial)] = found.polynomial
    total = logsumexp(found.giant[0] + found.giant[0, ::-1], keepdims=True)
    if max(abs(total[0]), by_children.max()) > -_ZERO / 8:
        raise InputError(
            "These weights span too wide a range for exact draws of causal trees. Cut them off "
            "with weights.table, or use fewer nodes."
        )
    rows = [*found.baby, *found.giant, np.full(nodes - 1, -np.inf), by_children, total]
    return BranchTables(np.concatenate(list(map(_encoded, rows))), nodes, len(found.baby) - 1)


def _probability(tables: BranchTables, first: Word, second: Word, whole: Word) -> Array:
    """Return the product of the weights in two cells over that in a third, in units of 2**-31."""
    places = [jnp.asarray(2 * cell, jnp.uint32) for cell in (first, second, whole)]
    twos = [read(tables.cells, place) for place in places]
    one, other, total = (
        lax.bitcast_convert_type(read(tables.cells, place + 1), jnp.float32) for place in places
    )
    # These are the bits of a power of two in float32, or of 0 if it is too small.
    power = jnp.maximum(twos[0] + twos[1] - twos[2] + 31 + 127, 0) << 23
    scaled = rounding.product(one * other / total, lax.bitcast_convert_type(power, jnp.float32))
    return (scaled + 0.5).astype(jnp.uint32)


def _invert(probability: Callable[[Array], Array], outcomes: Word, word: Array) -> Array:
    """Draw a number below `outcomes`, by adding up the probabilities until they pass a random one.

    Rounding can leave their sum 1e-6 short of one. If the random number exceeds it, the result is
    the median outcome.
    """

    def search(goal: Array) -> tuple[Array, Array]:
        turn, total = lax.while_loop(
            lambda state: (state[1] <= goal) & (state[0] < outcomes),
            lambda state: (state[0] + 1, state[1] + probability(state[0])),
            (jnp.int32(0), jnp.uint32(0)),
        )
        return turn - 1, total <= goal

    found, ran_out = search(word >> 1)
    return loops.when(ran_out, lambda: search(jnp.uint32(2**30))[0], found)


def _from_both_ends(turn: Array, least: Word, most: Word) -> Array:
    """Return the size to try at a turn. A search is short if one part of a split is small."""
    return jnp.where(turn & 1 == 0, least + (turn >> 1), most - (turn >> 1))


def _next_group(tables: BranchTables, full: Array, left: Array, word: Array) -> tuple[Array, Array]:
    """Draw the next group of a node that has `full` groups, and `left` descendants to place.

    Returns the number of children in the group, and the nodes in their branches. A group of fewer
    than B children is the last, and takes all that are left.
    """
    width, group = tables.nodes - 1, tables.group
    by_children = len(tables.cells) // 2 - (tables.nodes + group + 2)
    row, last_groups = (group + 1 + full) * width, jnp.minimum(left, group - 1)

    def outcome(turn: Array) -> tuple[Array, Array]:
        is_last = turn < last_groups
        size = _from_both_ends(turn - last_groups, group, left)
        return jnp.where(is_last, turn + 1, group), jnp.where(is_last, left, size)

    def probability(turn: Array) -> Array:
        count, size = outcome(turn)
        # After a full group, the rest has its own row. Otherwise the node's degree is now known.
        rest = jnp.where(
            count == group, row + width + left - size, by_children + full * group + count
        )
        return _probability(tables, count * width + size, rest, row + left)

    return outcome(_invert(probability, left, word))


def _next_branch(tables: BranchTables, count: Array, size: Array, word: Array) -> Array:
    """Draw the size of the first of `count` branches that hold `size` nodes together."""
    width, most = tables.nodes - 1, size - count + 1

    def probability(own: Array) -> Array:
        others = (count - 1) * width + size - own
        return _probability(tables, width + own, others, count * width + size)

    def of_many() -> Array:
        turn = _invert(lambda turn: probability(_from_both_ends(turn, 1, most)), most, word)
        return _from_both_ends(turn, 1, most)

    def of_two() -> Array:
        """Draw the smaller of the two, which halves the search. Their order does not matter."""

        def either_order(turn: Array) -> Array:
            return probability(turn + 1) << (2 * (turn + 1) < size).astype(jnp.uint32)

        return 1 + _invert(either_order, size >> 1, word)

    return loops.when((count > 1) & (most > 1), lambda: lax.cond(count > 2, of_many, of_two), most)


def _shape(tables: BranchTables, key: Array) -> tuple[Array, Array]:
    """Return the place of node 1, and the place of each node's parent. Node 0 has the place 0."""
    nodes = tables.nodes
    for_groups, for_branches = bits.threefry(key, jnp.arange(nodes, dtype=jnp.uint32), 0)

    def probability(turn: Array) -> Array:
        row, below = (tables.group + 1) * (nodes - 1), _from_both_ends(turn, 0, nodes - 2)
        return _probability(
            tables, row + below, row + nodes - 2 - below, len(tables.cells) // 2 - 1
        )

    second = 1 + _from_both_ends(_invert(probability, nodes - 1, for_groups[0]), 0, nodes - 2)

    def divide(parent: Array, memory: Array) -> Array:
        """Write the children of one node, each with the place at which its branch ends."""
        end = read(memory, nodes + parent)

        def add_child(state: tuple) -> tuple:
            place, count, stop, memory = state
            after = place + _next_branch(tables, count, stop - place, read(for_branches, place))
            writes = [Write(place, parent), Write(nodes + place, after)]
            return after, count - 1, stop, loops.apply(memory, writes)

        def add_group(state: tuple) -> tuple:
            place, full, memory = state
            count, size = _next_group(tables, full, end - place, read(for_groups, place))
            group = (place, count, place + size, memory)
            return place + size, full + 1, lax.while_loop(lambda s: s[1] > 0, add_child, group)[3]

        start = (parent + 1, jnp.int32(0), memory)
        return lax.while_loop(lambda s: s[0] < end, add_group, start)[2]

    # The memory holds the parent of each place, and then the end of each branch.
    ends = jnp.where(jnp.arange(nodes) == 0, second, nodes).astype(jnp.int32)
    memory = jnp.concatenate([jnp.zeros(nodes, jnp.int32), ends])
    return second, lax.fori_loop(jnp.int32(0), jnp.int32(nodes), divide, memory)[:nodes]


def labelled(key: Array, second: Array, above: Array) -> Array:
    """Give a shape a uniformly random causal labelling, and return the parents of nodes 1, 2, ...

    `above` holds the place of each node's parent. The places 0 and `second` get the labels 0 and 1.

    The next label goes to the top of an unlabelled branch, chosen in proportion to its size. It is
    found by climbing from a random unlabelled node. The climbs take O(1) steps on average, unless
    the tree is nearly a path.
    """
    nodes = len(above)
    places = jnp.arange(nodes, dtype=jnp.int32)
    picks = places + bits.integers(key, nodes - places, stream=1).astype(jnp.int32)

    def label_next(label: Array, memory: Array, carry: tuple) -> Iteration:
        def has_unlabelled_parent(place: Array) -> Array:
            return read(memory, nodes + read(above, place)) >= label

        # The memory lists the places by label, and then the labels by place. The unlabelled places
        # fill the rest of the list, and hold their positions there as labels.
        label = label.astype(jnp.int32)
        start = jnp.where(label == 1, second, read(memory, read(picks, label)))
        top = lax.while_loop(has_unlabelled_parent, lambda place: read(above, place), start)
        position, displaced = read(memory, nodes + top), read(memory, label)
        writes = [Write(position, displaced), Write(nodes + displaced, position)]
        return [*writes, Write(label, top), Write(nodes + top, label)], ()

    memory = loops.sequential(label_next, jnp.concatenate([places, places]), nodes, start=1)[0]
    return loops.take(memory[nodes:], loops.take(above, memory[1:nodes]))


def draw_one(tables: BranchTables, seed: Seed, index: Array) -> Graphs:
    """Draw the tree of the chain with this index."""
    key = bits.derive(seed, index, bits.Purpose.DRAW)
    return causal_tree(labelled(key, *_shape(tables, key)))
