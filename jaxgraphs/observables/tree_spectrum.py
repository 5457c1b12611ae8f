"""The spectrum of the random walk on a tree, by eliminating leaves: O(N) and free of noise.

With L = D - A, the pivots of L + m D are 1 + a_v, and a_v at the root, where

    a_v = m d_v + sum over children of a_c / (1 + a_c).

For m = 1/z - 1, the generating function sum_T P(T) z**T is (1 + m) d/dm log det(L + m D) / N.
P(T) follows by Cauchy's formula in z**2, on a hyperbola around the cut, where the trapezoid rule
converges exponentially. The number of points grows as log T.

For the excess over the plateau, the pole at z**2 = 1 is taken out and the hyperbola is moved up to
the slowest other mode. The sum is then of the size of its result, however small that is.
"""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, PyTree

from jaxgraphs.backend.loops import take
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base.types import Data
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.observables import pivots_at_once, pivots_in_turn
from jaxgraphs.observables.pivots_in_turn import inverse_of, product

_GROUP = 16  # points that share a pass over the tree
_GAP_RANGE = (1e-18, 0.25)  # 1 - the second eigenvalue: above 1 / N**2; only near-stars pass 0.25
_GAP_PASSES = 3  # which find the gap to 1%
_SPACING = 0.35  # the quadrature's relative error is exp(-pi**2 / (2 spacing)) = 1e-6
_pivots: ByTarget[ModuleType] = ByTarget(wide=pivots_at_once, otherwise=pivots_in_turn)


class Contour(NamedTuple):
    constants: Float32[
        Data, "groups 3 2 _GROUP"
    ]  # m, m / (1 + m) and (1 + m)**-2; real and imaginary
    weights: Float32[Data, "times groups*2*_GROUP"]
    times: Float32[Data, " times"]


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


def closed_walks(points: Contour, tree: Graphs, absorbing: bool = False) -> Array:
    """N P(T), as if every T were even. If the last node is `absorbing`, for T > 2 only."""
    prepared = _pivots.chosen.prepare(tree)
    traces = lax.map(lambda each: _pivots.chosen.trace(prepared, each, absorbing), points.constants)
    return _from_traces(points, traces, tree, 0)


def _from_traces(
    points: Contour, traces: Array, tree: Graphs, less: int, scale: Array | int = 1
) -> Array:
    walks = scale * (points.weights * traces.ravel()[None]).sum(axis=1)
    ends = take(tree.degrees, tree.edges).astype(jnp.float32)
    early = jnp.where(points.times > 0, (2 / (ends[:, 0] * ends[:, 1])).sum(), tree.nodes)
    return jnp.where(points.times > 2, walks, early - less)


def _gap(prepared: PyTree) -> Array:
    """A little under the gap, by bisection of its logarithm at many levels a pass."""
    low, high = np.log(_GAP_RANGE).tolist()
    places = np.arange(1, _GROUP + 1, dtype=np.float32)

    def narrow(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        start, step = bracket
        below = _pivots.chosen.count_modes(jnp.exp(start + step * places), prepared) <= 1
        return start + step * below.sum(dtype=jnp.float32), step / (_GROUP + 1)

    first = jnp.float32(low), jnp.float32((high - low) / (_GROUP + 1))
    return 0.995 * jnp.exp(lax.fori_loop(0, _GAP_PASSES, narrow, first)[0])


def excess_walks(points: Contour, tree: Graphs) -> Array:
    """N P(T) - 2, as if every T were even, with no cancellation."""
    prepared = _pivots.chosen.prepare(tree)
    gap = _gap(prepared)

    def transient(constants: Array) -> Array:
        real, imaginary = constants[0]
        mass = real - gap * (1 + real), imaginary * (1 - gap)
        z = inverse_of(1 + mass[0], mass[1])
        moved = jnp.stack([jnp.stack(pair) for pair in (mass, product(mass, z), product(z, z))])
        pole = inverse_of(*product(mass, (2 + mass[0], mass[1])))
        return _pivots.chosen.trace(prepared, moved) - 2 * jnp.stack(pole)

    decay = jnp.exp(points.times * jnp.log1p(-gap))
    return jnp.maximum(
        _from_traces(points, lax.map(transient, points.constants), tree, 2, decay), 0
    )


def levels_of(times: np.ndarray) -> np.ndarray:
    """The inverse times, moved off the simple fractions that the modes of hubs pile up on."""
    return (1.1 / times).astype(np.float32)


def modes_below(levels: Array, tree: Graphs, absorbing: bool = False) -> Array:
    """How many eigenvalues of 1 - D**-1 A lie below each level under 1: the negative pivots."""
    return _pivots.chosen.count_modes(levels, _pivots.chosen.prepare(tree), absorbing)
