"""The elimination of `tree_spectrum`, one node after another from the leaves to the root.

This form suits CPUs and fused kernels. `pivots_parallel` has the same interface.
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
# A fused kernel starts its loop after the leaves. Chains in lockstep share their loop's bounds, so
# they visit the leaves too, and mask the writes.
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
    """A tree renumbered in order of elimination, so that memory is read in sequence."""

    parent: Array
    degree: Array
    leaves_below: Array  # the number of children that are leaves, which are added in closed form
    first_inner: Array  # the first node that is not a leaf


def prepare(tree: Graphs) -> _OrderedTree:
    """Root the tree at its last node and renumber it, for the functions below."""
    rooted, root = rooting.root(tree), tree.nodes - 1
    places = jnp.arange(root, dtype=jnp.uint32)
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

    The memory starts as zeros, and has `rows` rows of `width` floats for each node.
    """
    skips_leaves = _SKIPS_LEAVES.chosen

    def visit(node: Array, memory: Array, carry: PyTree) -> loops.Iteration:
        return step(node, True if skips_leaves else node >= tree.first_inner, memory, carry)

    memory = jnp.zeros((rows * len(tree.degree) + 1, width), jnp.float32)
    start = tree.first_inner if skips_leaves else 0
    return loops.sequential(visit, memory, len(tree.parent), carry, start)


def trace(tree: _OrderedTree, constants: Array, absorbing: bool = False) -> Array:
    """Return N times the generating function, minus N, at one group of points.

    Leaves contribute nothing to this sum.
    """
    mass, from_leaf, slope_from_leaf = (tuple(constant) for constant in constants)

    def gather(node: Word, memory: Array) -> tuple[_Complex, _Complex]:
        """Return a_v and its derivative in m."""
        degree, count = read(tree.degree, node), read(tree.leaves_below, node)
        held = [read(memory, 4 * node + row) for row in range(4)]
        value = [held[part] + degree * mass[part] + count * from_leaf[part] for part in (0, 1)]
        slope = [held[2 + part] + count * slope_from_leaf[part] for part in (0, 1)]
        return value, (slope[0] + degree, slope[1])

    def term(log_slope: _Complex) -> tuple[Array, Array]:
        """Return a pivot's contribution, (1 + m) d log(pivot) / dm - 1."""
        scaled = product(mass, log_slope)
        return (log_slope[0] - 1) + scaled[0], log_slope[1] + scaled[1]

    def eliminate(
        node: Array, is_inner: Flag, memory: Array, sums: list[tuple[Array, Array]]
    ) -> loops.Iteration:
        value, slope = gather(node, memory)
        inverse = inverse_of(1 + value[0], value[1])
        log_slope = product(slope, inverse)
        passed = (*product(value, inverse), *product(log_slope, inverse))
        base = 4 * read(tree.parent, node)
        writes = [
            Write(base + row, read(memory, base + row) + part, is_inner)
            for row, part in enumerate(passed)
        ]
        kept = []
        for (total, lost), part in zip(sums, term(log_slope), strict=True):  # Kahan summation
            addend = jnp.where(is_inner, part, 0) + lost
            kept.append((total + addend, addend - ((total + addend) - total)))
        return writes, kept

    width = constants.shape[-1]
    zero = jnp.zeros(width, jnp.float32)
    memory, sums = _sweep(eliminate, tree, 4, width, [(zero, zero)] * 2)
    if absorbing:
        return jnp.stack([total for total, _ in sums])
    value, slope = gather(len(tree.parent), memory)
    last = term(product(slope, inverse_of(*value)))
    return jnp.stack([total + part for (total, _), part in zip(sums, last, strict=True)])


def count_modes(levels: Array, tree: _OrderedTree, absorbing: bool = False) -> Array:
    """Count the eigenvalues of 1 - D**-1 A below each level, as the negative pivots."""

    def value(node: Word, memory: Array) -> Array:
        own = read(tree.degree, node) + read(tree.leaves_below, node) / (1 - levels)
        return read(memory, node) - levels * own

    def eliminate(node: Array, is_inner: Flag, memory: Array, negative: Array) -> loops.Iteration:
        own, parent = value(node, memory), read(tree.parent, node)
        pivot = jnp.where(own == -1, 1e-7, 1 + own)
        passed = Write(parent, read(memory, parent) + own / pivot, is_inner)
        return [passed], negative + ((pivot < 0) & is_inner)

    memory, negative = _sweep(eliminate, tree, 1, len(levels), jnp.zeros(len(levels), jnp.int32))
    return negative if absorbing else negative + (value(len(tree.parent), memory) < 0)
