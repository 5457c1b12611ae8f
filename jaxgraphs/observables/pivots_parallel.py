"""Gaussian elimination of a tree's Laplacian in O(log N) parallel rounds, by tree contraction.

The matrix is M = D - A + m D, where A is the adjacency matrix, D holds the degrees d_v on its
diagonal, and the "mass" m is a number. Eliminating the N nodes from the leaves to the root gives

    a_v = m d_v + sum over the children c of v of a_c / (1 + a_c),

and det M is the root's a_v times the product of 1 + a_v over the other nodes.

The recursion can be regrouped. Share the term m d_v among the node's links, and let x be the part
of a_c that comes from the links below c. The link above c then adds m + (x + m) / (1 + m + x) to
its parent. That is a Moebius map, which has the general form

    x -> offset + gain x / (1 + load x).

A composition of such maps has the same form, so distant parts of the tree can be joined at the same
time. Bringing a map to this form divides by a number, its "pivot", which for a link is 1 + m. The
pivots of all links and joins, times the root's a_v, multiply to det M.

With `absorbing`, the root absorbs the walker, so its row and column are left out of M. This form
suits accelerators. `pivots_sequential` has the same interface.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.graphs import contraction
from jaxgraphs.graphs.batch import Graphs

# `trace` splits its 16 values of m into this many passes. A map and its derivative take 12 floats
# for each value, and those of one pass should fit in a TPU's vectors of 128 floats.
_PASSES = 2


class _Moebius(NamedTuple):
    """The map x -> offset + gain x / (1 + load x)."""

    offset: Array
    gain: Array
    load: Array


def prepare(tree: Graphs) -> tuple[list[Array], int]:
    """Return the plan of the contraction and the number of links, for the functions below."""
    return contraction.plan(tree), tree.links


def _join(above: _Moebius, beside: _Moebius, below: _Moebius) -> tuple[_Moebius, Array]:
    """Return the map x -> above(beside(0) + below(x)), and the pivot that it divides by."""
    between = beside.offset + below.offset
    pivot = 1 + above.load * between
    # A pivot of exactly 0 is made slightly positive, so that it can be divided by.
    pivot = jnp.where(pivot == 0, 1e-7, pivot)
    inverse = 1 / pivot
    upper, lower = above.gain * inverse, below.gain * inverse
    joined = _Moebius(
        above.offset + upper * between, upper * lower, below.load + lower * above.load
    )
    return joined, pivot


def _packed(*parts: Array) -> Array:
    """Lay complex arrays side by side as one real array."""
    return jnp.concatenate([half for part in parts for half in (part.real, part.imag)], axis=-1)


def _unpacked(rows: Array, count: int) -> list[Array]:
    """Undo `_packed` for `count` complex arrays."""
    halves = jnp.split(rows, 2 * count, axis=-1)
    return list(map(lax.complex, halves[::2], halves[1::2]))


def _join_with_derivatives(*operands: Array) -> tuple[Array, Array]:
    """Join three packed maps with their derivatives in m, and return d log(pivot) / dm too.

    Each operand packs six complex arrays: the offset, gain and load, and then their derivatives.
    """
    parts = [_unpacked(rows, 6) for rows in operands]
    values, slopes = (
        [_Moebius(*each[:3]) for each in parts],
        [_Moebius(*each[3:]) for each in parts],
    )
    (joined, pivot), (slope, pivot_slope) = jax.jvp(_join, values, slopes)
    return _packed(*joined, *slope), _packed(pivot_slope / pivot)


def trace(prepared: tuple[list[Array], int], constants: Array, absorbing: bool = False) -> Array:
    """Return N G(z) - N at several complex values of z = 1 / (1 + m).

    G(z) = sum_T P(T) z**T generates the probability P(T) that a random walk is back at its start
    after T steps, and N G(z) = (1 + m) d log(det M) / dm. The links' own pivots contribute N - 1 to
    that, and so need not be computed.

    `constants` is an array [3, 2, points] of the real and imaginary parts of m, m / (1 + m) and
    (1 + m)**-2. The result is an array [2, points] of real and imaginary parts.
    """

    def one_pass(constants: Array) -> Array:
        mass, ratio, gain = lax.complex(constants[:, 0], constants[:, 1])
        zero, load = jnp.zeros_like(mass), 1 - ratio
        identity = _packed(zero, zero + 1, zero, zero, zero, zero)
        # A link's offset, gain and load, and then their derivatives in m.
        link = _packed(mass + ratio, gain, load, 1 + gain, -2 * gain * load, -gain)
        whole, sums = contraction.evaluate(*prepared, identity, link, _join_with_derivatives)
        root, inner = _unpacked(whole, 6), _unpacked(sums, 1)[0]
        # `inner` sums d log(pivot) / dm over the joins. The offset of the whole tree's map,
        # root[0], is the root's a_v, and root[3] is its derivative.
        total = (1 + mass) * inner if absorbing else (1 + mass) * (inner + root[3] / root[0]) - 1
        return jnp.stack([total.real, total.imag])

    passes = jnp.stack(jnp.split(constants, _PASSES, axis=-1))
    return jnp.concatenate(list(lax.map(one_pass, passes)), axis=-1)


def count_modes(levels: Array, prepared: tuple[list[Array], int], absorbing: bool = False) -> Array:
    """Count the eigenvalues of 1 - D**-1 A below each entry of the vector `levels`.

    The count for a level x, which must be below 1, is the number of negative eigenvalues of M at
    m = -x (Sylvester's law of inertia). A join adds to one diagonal entry of the matrix. If its
    pivot is negative, that moves one eigenvalue across 0: downwards if the load of the map above is
    positive, and otherwise upwards.
    """

    def join(*operands: Array) -> tuple[Array, Array]:
        above, beside, below = (_Moebius(*jnp.split(rows, 3, axis=-1)) for rows in operands)
        joined, pivot = _join(above, beside, below)
        crossings = jnp.where(pivot < 0, jnp.sign(above.load), 0).astype(jnp.int32)
        return jnp.concatenate(joined, axis=-1), crossings

    zero, load = jnp.zeros_like(levels), 1 / (1 - levels)
    identity = jnp.concatenate([zero, zero + 1, zero])
    link = jnp.concatenate([-levels * (1 + load), load * load, load])
    whole, negative = contraction.evaluate(*prepared, identity, link, join)
    # The offset of the whole tree's map is the root's a_v, which counts too if it is negative.
    return negative if absorbing else negative + (whole[: len(levels)] < 0)
