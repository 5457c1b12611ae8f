"""The pivots of `tree_spectrum`, one node after another."""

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

_Complex = Sequence[Array]  # the real part and the imaginary


def product(first: _Complex, second: _Complex) -> tuple[Array, Array]:
    """A complex product. Pairs of reals vectorise on a CPU, and XLA's complex numbers do not."""
    return first[0] * second[0] - first[1] * second[1], first[0] * second[1] + first[1] * second[0]


def inverse_of(real: Array, imaginary: Array) -> tuple[Array, Array]:
    scale = 1 / (real * real + imaginary * imaginary)
    return real * scale, -imaginary * scale


class Peeled(NamedTuple):
    """The tree renumbered in order of elimination, so that memory is read in sequence."""

    parent: Array
    degree: Array
    leaves_below: Array  # children that are leaves, which are added in closed form
    first_inner: Array


def prepare(tree: Graphs) -> Peeled:
    rooted, root = rooting.root(tree), tree.nodes - 1
    places = jnp.arange(root, dtype=jnp.uint32)
    place_of = loops.scatter("min", jnp.full(tree.nodes, root, jnp.uint32), rooted.order, places)
    parent = take(place_of, take(rooted.parent, rooted.order))
    degree = jnp.append(take(tree.degrees, rooted.order), tree.degrees[root])
    below = loops.scatter("add", jnp.zeros_like(degree), parent, degree[:-1] == 1)
    return Peeled(parent, degree.astype(jnp.float32), below.astype(jnp.float32), below.sum())


_Step = Callable[[Array, Flag, Array, PyTree], loops.Turn]


def _past_the_leaves(
    step: _Step, tree: Peeled, memory: Array, carry: PyTree
) -> tuple[Array, PyTree]:
    def visit(node: Array, memory: Array, carry: PyTree) -> loops.Turn:
        return step(node, True, memory, carry)

    return loops.sequential(visit, memory, len(tree.parent), carry, tree.first_inner)


def _through_all(step: _Step, tree: Peeled, memory: Array, carry: PyTree) -> tuple[Array, PyTree]:
    def visit(node: Array, memory: Array, carry: PyTree) -> loops.Turn:
        return step(node, node >= tree.first_inner, memory, carry)

    return loops.sequential(visit, memory, len(tree.parent), carry)


_climb = ByTarget(fused=_past_the_leaves, otherwise=_through_all)


def _sweep(step: _Step, tree: Peeled, rows: int, width: int, carry: PyTree) -> tuple[Array, PyTree]:
    """`step(node, is_inner, memory, carry)` up the tree."""
    return _climb(step, tree, jnp.zeros((rows * len(tree.degree) + 1, width), jnp.float32), carry)


def trace(tree: Peeled, constants: Array, absorbing: bool = False) -> Array:
    """N times the generating function, less N. Leaves add nothing to it."""
    mass, from_leaf, slope_from_leaf = (tuple(constant) for constant in constants)

    def gather(node: Word, memory: Array) -> tuple[_Complex, _Complex]:
        """a_v and its derivative in m."""
        degree, count = read(tree.degree, node), read(tree.leaves_below, node)
        held = [read(memory, 4 * node + row) for row in range(4)]
        value = [held[part] + degree * mass[part] + count * from_leaf[part] for part in (0, 1)]
        slope = [held[2 + part] + count * slope_from_leaf[part] for part in (0, 1)]
        return value, (slope[0] + degree, slope[1])

    def term(log_slope: _Complex) -> tuple[Array, Array]:
        scaled = product(mass, log_slope)
        return (log_slope[0] - 1) + scaled[0], log_slope[1] + scaled[1]

    def eliminate(
        node: Array, inner: Flag, memory: Array, sums: list[tuple[Array, Array]]
    ) -> loops.Turn:
        value, slope = gather(node, memory)
        inverse = inverse_of(1 + value[0], value[1])
        log_slope = product(slope, inverse)
        passed = (*product(value, inverse), *product(log_slope, inverse))
        base = 4 * read(tree.parent, node)
        writes = [
            Write(base + row, read(memory, base + row) + part, inner)
            for row, part in enumerate(passed)
        ]
        kept = []
        for (total, lost), part in zip(sums, term(log_slope), strict=True):  # Kahan's sum
            addend = jnp.where(inner, part, 0) + lost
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


def count_modes(levels: Array, peeled: Peeled, absorbing: bool = False) -> Array:
    def value(node: Word, memory: Array) -> Array:
        own = read(peeled.degree, node) + read(peeled.leaves_below, node) / (1 - levels)
        return read(memory, node) - levels * own

    def eliminate(node: Array, inner: Flag, memory: Array, negative: Array) -> loops.Turn:
        own, parent = value(node, memory), read(peeled.parent, node)
        pivot = jnp.where(own == -1, 1e-7, 1 + own)
        passed = Write(parent, read(memory, parent) + own / pivot, inner)
        return [passed], negative + ((pivot < 0) & inner)

    memory, negative = _sweep(eliminate, peeled, 1, len(levels), jnp.zeros(len(levels), jnp.int32))
    return negative if absorbing else negative + (value(len(peeled.parent), memory) < 0)
