"""The elimination of `tree_spectrum` in O(log N) parallel rounds, by tree contraction.

What a part of the tree passes up to its parent is a Moebius map of what reaches it from below,

    x -> offset + gain x / (1 + load x).

Joining such maps divides by one pivot. A link carries the mass m of both its ends, so all links
have the same map, x -> m + (x + m) / (1 + m + x), with the pivot 1 + m. This form suits
accelerators. `pivots_sequential` has the same interface.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.graphs import contraction
from jaxgraphs.graphs.batch import Graphs

# A group of points is split into this many passes, so that a map and its derivative fit in the 128
# lanes of a TPU.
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
    """Join three packed maps with their derivatives in m, and return d log(pivot) / dm too."""
    parts = [_unpacked(rows, 6) for rows in operands]
    values, slopes = (
        [_Moebius(*each[:3]) for each in parts],
        [_Moebius(*each[3:]) for each in parts],
    )
    (joined, pivot), (slope, pivot_slope) = jax.jvp(_join, values, slopes)
    return _packed(*joined, *slope), _packed(pivot_slope / pivot)


def trace(prepared: tuple[list[Array], int], constants: Array, absorbing: bool = False) -> Array:
    """Return N times the generating function, minus N, at one group of points.

    The links' own pivots contribute N - 1, and so need not be computed.
    """

    def one_pass(constants: Array) -> Array:
        mass, ratio, gain = lax.complex(constants[:, 0], constants[:, 1])
        zero, load = jnp.zeros_like(mass), 1 - ratio
        identity = _packed(zero, zero + 1, zero, zero, zero, zero)
        link = _packed(mass + ratio, gain, load, 1 + gain, -2 * gain * load, -gain)
        whole, sums = contraction.evaluate(*prepared, identity, link, _join_with_derivatives)
        root, inner = _unpacked(whole, 6), _unpacked(sums, 1)[0]
        total = (1 + mass) * inner if absorbing else (1 + mass) * (inner + root[3] / root[0]) - 1
        return jnp.stack([total.real, total.imag])

    passes = jnp.stack(jnp.split(constants, _PASSES, axis=-1))
    return jnp.concatenate(list(lax.map(one_pass, passes)), axis=-1)


def count_modes(levels: Array, prepared: tuple[list[Array], int], absorbing: bool = False) -> Array:
    """Count the eigenvalues of 1 - D**-1 A below each level.

    A join adds to one diagonal entry of the matrix. If its pivot is negative, that moves one
    eigenvalue across 0.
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
    return negative if absorbing else negative + (whole[: len(levels)] < 0)
