"""The pivots of `tree_spectrum`, one node after another."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgraphs.compute import loops
from jaxgraphs.compute.loops import Write, read, take
from jaxgraphs.graphs import Graphs
from jaxgraphs.structure import rooting


def product(first: Any, second: Any) -> tuple[Array, Array]:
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


def _sweep(step: Any, tree: Peeled, rows: int, width: int, carry: Any) -> tuple[Array, Any]:
    """`step(node, is_inner, memory, carry)` up the tree. A CPU skips the leaves."""
    memory = jnp.zeros((rows * len(tree.degree) + 1, width), jnp.float32)
    skips = loops.chain_by_chain()

    def visit(node: Array, memory: Array, carry: Any) -> Any:
        return step(node, skips or node >= tree.first_inner, memory, carry)

    return loops.sequential(
        visit, memory, len(tree.parent), carry, tree.first_inner if skips else 0
    )


def trace(tree: Peeled, constants: Array) -> Array:
    """N times the generating function, less N. Leaves add nothing to it."""
    mass, from_leaf, slope_from_leaf = (tuple(constant) for constant in constants)

    def gather(node: Any, memory: Array) -> tuple[Any, Any]:
        """a_v and its derivative in m."""
        degree, count = read(tree.degree, node), read(tree.leaves_below, node)
        held = [read(memory, 4 * node + row) for row in range(4)]
        value = [held[part] + degree * mass[part] + count * from_leaf[part] for part in (0, 1)]
        slope = [held[2 + part] + count * slope_from_leaf[part] for part in (0, 1)]
        return value, (slope[0] + degree, slope[1])

    def term(log_slope: Any) -> tuple[Array, Array]:
        scaled = product(mass, log_slope)
        return (log_slope[0] - 1) + scaled[0], log_slope[1] + scaled[1]

    def eliminate(node: Array, inner: Any, memory: Array, sums: Any) -> Any:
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
    value, slope = gather(len(tree.parent), memory)
    last = term(product(slope, inverse_of(*value)))
    return jnp.stack([total + part for (total, _), part in zip(sums, last, strict=True)])


def count_modes(levels: Array, peeled: Peeled) -> Array:
    def value(node: Any, memory: Array) -> Array:
        own = read(peeled.degree, node) + read(peeled.leaves_below, node) / (1 - levels)
        return read(memory, node) - levels * own

    def eliminate(node: Array, inner: Any, memory: Array, negative: Array) -> Any:
        own, parent = value(node, memory), read(peeled.parent, node)
        pivot = jnp.where(own == -1, 1e-7, 1 + own)
        passed = Write(parent, read(memory, parent) + own / pivot, inner)
        return [passed], negative + ((pivot < 0) & inner)

    memory, negative = _sweep(eliminate, peeled, 1, len(levels), jnp.zeros(len(levels), jnp.int32))
    return negative + (value(len(peeled.parent), memory) < 0)
