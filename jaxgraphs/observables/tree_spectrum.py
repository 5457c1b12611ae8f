"""The spectrum of the random walk on a tree, by eliminating leaves: O(N) and free of noise.

With L = D - A, the pivots of L + m D are 1 + a_v, and a_v at the root, where

    a_v = m d_v + sum over children of a_c / (1 + a_c).

For m = 1/z - 1, the generating function sum_T P(T) z**T is (1 + m) d/dm log det(L + m D) / N.
P(T) follows by Cauchy's formula in z**2, on a hyperbola around the cut, where the trapezoid rule
converges exponentially. The number of points grows as log T.

For the excess over the plateau, the pole at z**2 = 1 is taken out and the hyperbola is moved up to
the slowest other mode. The sum is then of the size of its result, however small that is.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.compute import loops
from jaxgraphs.compute.loops import Write, read, take
from jaxgraphs.graphs import Graphs
from jaxgraphs.structure import rooting

_GROUP = 16  # points that share a pass over the tree
_GAP_RANGE = (1e-18, 0.25)  # 1 - the second eigenvalue: above 1 / N**2; only near-stars pass 0.25
_GAP_PASSES = 3  # which find the gap to 1%
_SPACING = 0.35  # the quadrature's relative error is exp(-pi**2 / (2 spacing)) = 1e-6


class Contour(NamedTuple):
    constants: Any  # [groups, 3, 2, _GROUP]: m, m / (1 + m) and (1 + m)**-2; real and imaginary
    weights: Any  # [times, groups * 2 * _GROUP]
    times: Any


def contour(times: np.ndarray) -> Contour:
    halves = np.maximum(times / 2, 2.0)  # T = 0 and 2 are known in closed form
    scale = 1 / max(halves.max(), 8)
    reach = np.arccosh(3 * np.expm1(14 / halves.min()) / scale + 2)
    groups = int(reach / _SPACING) // _GROUP + 1
    spacing = reach / (groups * _GROUP)
    angle = 1j * spacing * (np.arange(groups * _GROUP) + 0.5) - np.pi / 4
    log_z = np.log1p(-scale * (1 + np.sin(angle))) / 2
    mass = np.expm1(-log_z)
    weights = np.exp(-2 * np.outer(halves + 1, log_z)) * scale * np.cos(angle) * spacing / np.pi

    def split(values: np.ndarray) -> np.ndarray:
        grouped = values.reshape(len(values), groups, _GROUP)
        return np.stack([grouped.real, grouped.imag], axis=2).astype(np.float32)

    constants = split(np.stack([mass, mass / (1 + mass), (1 + mass) ** -2])).swapaxes(0, 1)
    return Contour(
        constants, split(weights.conj()).reshape(len(times), -1), times.astype(np.float32)
    )


def _times(first: Any, second: Any) -> tuple[Array, Array]:
    """A complex product. Pairs of reals vectorise on a CPU, and XLA's complex numbers do not."""
    return first[0] * second[0] - first[1] * second[1], first[0] * second[1] + first[1] * second[0]


def _inverse(real: Array, imaginary: Array) -> tuple[Array, Array]:
    scale = 1 / (real * real + imaginary * imaginary)
    return real * scale, -imaginary * scale


class _Peeled(NamedTuple):
    """The tree renumbered in order of elimination, so that memory is read in sequence."""

    parent: Array
    degree: Array
    leaves_below: Array  # children that are leaves, which are added in closed form
    first_inner: Array


def _peel(tree: Graphs) -> _Peeled:
    rooted, root = rooting.root(tree), tree.nodes - 1
    places = jnp.arange(root, dtype=jnp.uint32)
    place_of = loops.scatter("min", jnp.full(tree.nodes, root, jnp.uint32), rooted.order, places)
    parent = take(place_of, rooting.parents_in_order(rooted))
    degree = jnp.append(take(tree.degrees, rooted.order), tree.degrees[root])
    below = loops.scatter("add", jnp.zeros_like(degree), parent, degree[:-1] == 1)
    return _Peeled(parent, degree.astype(jnp.float32), below.astype(jnp.float32), below.sum())


def _sweep(step: Any, tree: _Peeled, rows: int, width: int, carry: Any) -> tuple[Array, Any]:
    """`step(node, is_inner, memory, carry)` up the tree. A CPU skips the leaves."""
    memory = jnp.zeros((rows * len(tree.degree) + 1, width), jnp.float32)
    skips = loops.chain_by_chain()

    def visit(node: Array, memory: Array, carry: Any) -> Any:
        return step(node, skips or node >= tree.first_inner, memory, carry)

    return loops.sequential(
        visit, memory, len(tree.parent), carry, tree.first_inner if skips else 0
    )


def _trace(tree: _Peeled, constants: Array) -> Array:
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
        scaled = _times(mass, log_slope)
        return (log_slope[0] - 1) + scaled[0], log_slope[1] + scaled[1]

    def eliminate(node: Array, inner: Any, memory: Array, sums: Any) -> Any:
        value, slope = gather(node, memory)
        inverse = _inverse(1 + value[0], value[1])
        log_slope = _times(slope, inverse)
        passed = (*_times(value, inverse), *_times(log_slope, inverse))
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

    zero = jnp.zeros(_GROUP, jnp.float32)
    memory, sums = _sweep(eliminate, tree, 4, _GROUP, [(zero, zero)] * 2)
    value, slope = gather(len(tree.parent), memory)
    last = term(_times(slope, _inverse(*value)))
    return jnp.stack([total + part for (total, _), part in zip(sums, last, strict=True)])


def closed_walks(points: Contour, tree: Graphs) -> Array:
    """N P(T), as if every T were even."""
    peeled = _peel(tree)
    traces = lax.map(lambda constants: _trace(peeled, constants), points.constants)
    return _from_traces(points, traces, tree, 0)


def _from_traces(points: Contour, traces: Array, tree: Graphs, less: int, scale: Any = 1) -> Array:
    walks = scale * (points.weights * traces.ravel()[None]).sum(axis=1)
    ends = take(tree.degrees, tree.edges).astype(jnp.float32)
    early = jnp.where(points.times > 0, (2 / (ends[:, 0] * ends[:, 1])).sum(), tree.nodes)
    return jnp.where(points.times > 2, walks, early - less)


def _gap(peeled: _Peeled) -> Array:
    """A little under the gap, by bisection of its logarithm at many levels a pass."""
    low, high = np.log(_GAP_RANGE).tolist()
    places = np.arange(1, _GROUP + 1, dtype=np.float32)

    def narrow(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        start, step = bracket
        below = _count_modes(jnp.exp(start + step * places), peeled) <= 1
        return start + step * below.sum(dtype=jnp.float32), step / (_GROUP + 1)

    first = jnp.float32(low), jnp.float32((high - low) / (_GROUP + 1))
    return 0.995 * jnp.exp(lax.fori_loop(0, _GAP_PASSES, narrow, first)[0])


def excess_walks(points: Contour, tree: Graphs) -> Array:
    """N P(T) - 2, as if every T were even, with no cancellation."""
    peeled = _peel(tree)
    gap = _gap(peeled)

    def transient(constants: Array) -> Array:
        real, imaginary = constants[0]
        mass = real - gap * (1 + real), imaginary * (1 - gap)
        z = _inverse(1 + mass[0], mass[1])
        moved = jnp.stack([jnp.stack(pair) for pair in (mass, _times(mass, z), _times(z, z))])
        pole = _inverse(*_times(mass, (2 + mass[0], mass[1])))
        return _trace(peeled, moved) - 2 * jnp.stack(pole)

    decay = jnp.exp(points.times * jnp.log1p(-gap))
    return jnp.maximum(
        _from_traces(points, lax.map(transient, points.constants), tree, 2, decay), 0
    )


def modes_below(levels: Array, tree: Graphs) -> Array:
    """How many eigenvalues of 1 - D**-1 A lie below each level under 1: the negative pivots."""
    return _count_modes(levels, _peel(tree))


def _count_modes(levels: Array, peeled: _Peeled) -> Array:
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
