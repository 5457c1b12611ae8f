"""The pivots of `tree_spectrum` in O(log N) rounds, by contracting the tree.

What a part of the tree passes up is a Moebius map of what reaches it from below,

    x -> offset + gain x / (1 + load x).

Joining such maps divides by one pivot. A link carries the mass m of both
its ends, so all links have the same map, x -> m + (x + m) / (1 + m + x), with the pivot 1 + m.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.graphs import contraction
from jaxgraphs.graphs.batch import Graphs

_PASSES = 2  # for a group of points. A map with its derivative then fits in a TPU's 128 lanes.


class Map(NamedTuple):
    offset: Array
    gain: Array
    load: Array


class Prepared(NamedTuple):
    plan: list[Array]
    links: int


def prepare(tree: Graphs) -> Prepared:
    return Prepared(contraction.plan(tree), tree.links)


def _join(above: Map, beside: Map, below: Map) -> tuple[Map, Array]:
    between = beside.offset + below.offset
    pivot = 1 + above.load * between
    pivot = jnp.where(pivot == 0, 1e-7, pivot)
    inverse = 1 / pivot
    upper, lower = above.gain * inverse, below.gain * inverse
    return Map(
        above.offset + upper * between, upper * lower, below.load + lower * above.load
    ), pivot


def _packed(*parts: Array) -> Array:
    return jnp.concatenate([half for part in parts for half in (part.real, part.imag)], axis=-1)


def _unpacked(rows: Array, count: int) -> list[Array]:
    halves = jnp.split(rows, 2 * count, axis=-1)
    return list(map(lax.complex, halves[::2], halves[1::2]))


def _join_with_slopes(*operands: Array) -> tuple[Array, Array]:
    parts = [_unpacked(rows, 6) for rows in operands]
    values, slopes = [Map(*each[:3]) for each in parts], [Map(*each[3:]) for each in parts]
    (joined, pivot), (slope, pivot_slope) = jax.jvp(_join, values, slopes)
    return _packed(*joined, *slope), _packed(pivot_slope / pivot)


def trace(tree: Prepared, constants: Array, absorbing: bool = False) -> Array:
    """N times the generating function, less N. The links' own pivots make up N - 1 of it."""

    def one_pass(constants: Array) -> Array:
        mass, ratio, gain = lax.complex(constants[:, 0], constants[:, 1])
        zero, load = jnp.zeros_like(mass), 1 - ratio
        identity = _packed(zero, zero + 1, zero, zero, zero, zero)
        link = _packed(mass + ratio, gain, load, 1 + gain, -2 * gain * load, -gain)
        whole, sums = contraction.evaluate(*tree, identity, link, _join_with_slopes)
        root, inner = _unpacked(whole, 6), _unpacked(sums, 1)[0]
        total = (1 + mass) * inner if absorbing else (1 + mass) * (inner + root[3] / root[0]) - 1
        return jnp.stack([total.real, total.imag])

    passes = jnp.stack(jnp.split(constants, _PASSES, axis=-1))
    return jnp.concatenate(list(lax.map(one_pass, passes)), axis=-1)


def count_modes(levels: Array, tree: Prepared, absorbing: bool = False) -> Array:
    """A join adds to one entry of a diagonal. If its pivot is negative, an eigenvalue crosses 0."""

    def join(*operands: Array) -> tuple[Array, Array]:
        above, beside, below = (Map(*jnp.split(rows, 3, axis=-1)) for rows in operands)
        joined, pivot = _join(above, beside, below)
        crossings = jnp.where(pivot < 0, jnp.sign(above.load), 0).astype(jnp.int32)
        return jnp.concatenate(joined, axis=-1), crossings

    zero, load = jnp.zeros_like(levels), 1 / (1 - levels)
    identity = jnp.concatenate([zero, zero + 1, zero])
    link = jnp.concatenate([-levels * (1 + load), load * load, load])
    whole, negative = contraction.evaluate(*tree, identity, link, join)
    return negative if absorbing else negative + (whole[: len(levels)] < 0)
