"""Gaussian elimination of a tree's Laplacian, one node after another from the leaves to the root.

The matrix is M = D - A + m D, where A is the adjacency matrix, D holds the degrees d_v on its
diagonal, and the "mass" m is a number. Eliminating a node after all its children changes only its
parent's diagonal entry. That entry, at the time when node v is eliminated, is the node's "pivot".
It is 1 + a_v, except at the root, where it is a_v. Here

    a_v = m d_v + sum over the children c of v of a_c / (1 + a_c).

The pivots multiply to det M, and give two things in O(N) steps for N nodes:

    - `trace` gives the generating function G(z) = sum_T P(T) z**T of the probability P(T) that a
      random walk is back at its start after T steps. At z = 1 / (1 + m), N G(z) is the sum over
      the nodes of (1 + m) d log(pivot) / dm.
    - `count_modes` counts the eigenvalues of 1 - D**-1 A below a level x. By Sylvester's law of
      inertia, that is the number of negative pivots at m = -x.

`below_largest` eliminates x - A in the same order. All treat many values at once, along the last
axis of their arrays. With `absorbing`, the root absorbs the walker, so its row and column are left
out of M.

This form suits CPUs and fused kernels. `pivots_parallel` has the same interface, and
`tree_spectrum` chooses between them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Write, read, take
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base.types import Flag, Word
from jaxgraphs.graphs import rooting
from jaxgraphs.graphs.batch import Graphs

_Complex = Sequence[Array]  # the real and the imaginary part
# Every leaf has a_v = m, so the leaves need no elimination. A fused kernel handles one tree at a
# time, and starts its loop after them. Under `vmap` all trees share the loop's bounds, so it visits
# the leaves too, and masks their writes.
_SKIPS_LEAVES = ByTarget(fused=True, otherwise=False)


def product(first: _Complex, second: _Complex) -> tuple[Array, Array]:
    """Multiply two complex numbers.

    They are held as pairs of reals, which vectorise on a CPU where XLA's complex numbers do not.
    """
    return first[0] * second[0] - first[1] * second[1], first[0] * second[1] + first[1] * second[0]


def inverse_of(real: Array, imaginary: Array) -> tuple[Array, Array]:
    """Return the reciprocal of a complex number, as a pair of reals."""
    scale = 1 / (real * real + imaginary * imaginary)
    return real * scale, -imaginary * scale


class _OrderedTree(NamedTuple):
    """A tree renumbered in order of elimination, so that memory is read in sequence.

    The leaves come first, every node comes before its parent, and the root is node N - 1.
    """

    parent: Array  # [N - 1], for each node but the root
    degree: Array  # [N]
    leaves_below: Array  # [N], the number of each node's children that are leaves
    first_inner: Array  # the number of the first node after the leaves


def prepare(tree: Graphs) -> _OrderedTree:
    """Root the tree at its last node and renumber it, for the functions below."""
    rooted, root = rooting.root(tree), tree.nodes - 1
    places = jnp.arange(root, dtype=jnp.uint32)
    # The new number of each node, indexed by its label. The root keeps the number N - 1.
    place_of = loops.scatter("min", jnp.full(tree.nodes, root, jnp.uint32), rooted.order, places)
    parent = take(place_of, take(rooted.parent, rooted.order))
    degree = jnp.append(take(tree.degrees, rooted.order), tree.degrees[root])
    below = loops.scatter("add", jnp.zeros_like(degree), parent, degree[:-1] == 1)
    return _OrderedTree(parent, degree.astype(jnp.float32), below.astype(jnp.float32), below.sum())


def _sweep(
    step: Callable[[Array, Flag, Array, PyTree], loops.Iteration],
    tree: _OrderedTree,
    rows: int,
    width: int,
    carry: PyTree,
) -> tuple[Array, PyTree]:
    """Run `step(node, is_inner, memory, carry)` up the tree, for all nodes but the root.

    `is_inner` is false for a leaf, which the step must then ignore. The step returns its writes to
    the memory and the next carry, and the result is the final memory and carry. The memory starts
    as zeros. Node v owns `rows` rows of `width` floats in it, from row `rows * v` on.
    """
    skips_leaves = _SKIPS_LEAVES.chosen

    def visit(node: Array, memory: Array, carry: PyTree) -> loops.Iteration:
        return step(node, True if skips_leaves else node >= tree.first_inner, memory, carry)

    memory = jnp.zeros((rows * len(tree.degree) + 1, width), jnp.float32)
    start = tree.first_inner if skips_leaves else 0
    return loops.sequential(visit, memory, len(tree.parent), carry, start)


def trace(tree: _OrderedTree, constants: Array, absorbing: bool = False) -> Array:
    """Return N G(z) - N at several complex values of z = 1 / (1 + m).

    This is the sum over the nodes of (1 + m) d log(pivot) / dm - 1, to which a leaf adds 0.

    Args:
        tree: the result of `prepare`.
        constants: an array [3, 2, points] of the real and imaginary parts of m, m / (1 + m) and
            (1 + m)**-2. The last two are what a leaf adds to its parent's a_v and to da_v / dm.
        absorbing: whether to leave out the root's term.

    Returns:
        An array [2, points] of the real and imaginary parts.
    """
    mass, from_leaf, slope_from_leaf = (tuple(constant) for constant in constants)

    def gather(node: Word, memory: Array) -> tuple[_Complex, _Complex]:
        """Return a_v and da_v / dm for a node whose children have been eliminated.

        The node's four rows of memory hold the sum of a_c / (1 + a_c) over its children that are
        not leaves, and then the derivative of that sum, each as a real and an imaginary part.
        """
        degree, count = read(tree.degree, node), read(tree.leaves_below, node)
        held = [read(memory, 4 * node + row) for row in range(4)]
        value = [held[part] + degree * mass[part] + count * from_leaf[part] for part in (0, 1)]
        slope = [held[2 + part] + count * slope_from_leaf[part] for part in (0, 1)]
        return value, (slope[0] + degree, slope[1])

    def term(log_slope: _Complex) -> tuple[Array, Array]:
        """Return a node's term of the sum, given `log_slope` = d log(pivot) / dm."""
        scaled = product(mass, log_slope)
        return (log_slope[0] - 1) + scaled[0], log_slope[1] + scaled[1]

    def eliminate(
        node: Array, is_inner: Flag, memory: Array, sums: list[tuple[Array, Array]]
    ) -> loops.Iteration:
        value, slope = gather(node, memory)
        inverse = inverse_of(1 + value[0], value[1])
        log_slope = product(slope, inverse)
        # The parent receives a_v / (1 + a_v) and its derivative, (da_v / dm) / (1 + a_v)**2.
        passed = (*product(value, inverse), *product(log_slope, inverse))
        base = 4 * read(tree.parent, node)
        writes = [
            Write(base + row, read(memory, base + row) + part, is_inner)
            for row, part in enumerate(passed)
        ]
        # Kahan summation of the real and of the imaginary parts. `lost` is the rounding error of
        # `total`, which is added back with the next term.
        kept = []
        for (total, lost), part in zip(sums, term(log_slope), strict=True):
            addend = jnp.where(is_inner, part, 0) + lost
            kept.append((total + addend, addend - ((total + addend) - total)))
        return writes, kept

    width = constants.shape[-1]
    zero = jnp.zeros(width, jnp.float32)
    memory, sums = _sweep(eliminate, tree, 4, width, [(zero, zero)] * 2)
    if absorbing:
        return jnp.stack([total for total, _ in sums])
    value, slope = gather(len(tree.parent), memory)
    # The root's pivot is a_v itself.
    last = term(product(slope, inverse_of(*value)))
    return jnp.stack([total + part for (total, _), part in zip(sums, last, strict=True)])


def count_modes(levels: Array, tree: _OrderedTree, absorbing: bool = False) -> Array:
    """Count the eigenvalues of 1 - D**-1 A below each entry of the vector `levels`.

    The count for a level x, which must be below 1, is the number of negative pivots at m = -x.
    """

    def value(node: Word, memory: Array) -> Array:
        """Return a_v. The node's row of memory holds the sum over its children but the leaves."""
        own = read(tree.degree, node) + read(tree.leaves_below, node) / (1 - levels)
        return read(memory, node) - levels * own

    def eliminate(node: Array, is_inner: Flag, memory: Array, negative: Array) -> loops.Iteration:
        own, parent = value(node, memory), read(tree.parent, node)
        # A pivot of exactly 0 is made slightly positive, so that it can be divided by.
        pivot = jnp.where(own == -1, 1e-7, 1 + own)
        passed = Write(parent, read(memory, parent) + own / pivot, is_inner)
        return [passed], negative + ((pivot < 0) & is_inner)

    memory, negative = _sweep(eliminate, tree, 1, len(levels), jnp.zeros(len(levels), jnp.int32))
    return negative if absorbing else negative + (value(len(tree.parent), memory) < 0)


def below_largest(levels: Array, tree: _OrderedTree) -> Array:
    """Return whether each positive level x is at most the largest eigenvalue of A.

    It is, unless all pivots of x - A are positive. A node's pivot is x less the sum of the inverse
    pivots of its children (Jacobs and Trevisan, 2011).
    """
    of_leaf = 1 / levels

    def pivot(node: Word, memory: Array) -> Array:
        return levels - read(tree.leaves_below, node) * of_leaf - read(memory, node)

    def eliminate(node: Array, is_inner: Flag, memory: Array, least: Array) -> loops.Iteration:
        own, parent = pivot(node, memory), read(tree.parent, node)
        passed = Write(parent, read(memory, parent) + 1 / jnp.maximum(own, 1e-9), is_inner)
        return [passed], jnp.minimum(least, own)

    memory, least = _sweep(eliminate, tree, 1, len(levels), levels)
    return jnp.minimum(least, pivot(len(tree.parent), memory)) <= 0
