"""The spectrum of the random walk on a tree, in O(N) and without noise, by eliminating leaves.

Let A be the adjacency matrix, D the diagonal matrix of the degrees d_v, and L = D - A the
Laplacian. A walk is back at its start after T steps with the probability
P(T) = Tr (D**-1 A)**T / N. For any number m, the "mass", Gaussian elimination of L + m D from the
leaves to the root has the pivots 1 + a_v, and a_v at the root, where

    a_v = m d_v + sum over the children c of v of a_c / (1 + a_c).

For m = 1/z - 1, the generating function sum_T P(T) z**T is (1 + m) d/dm log det(L + m D) / N. On a
tree P(T) is 0 at odd T, and at even T it follows by Cauchy's formula in z**2. All poles lie on the
real axis at z**2 >= 1. The contour is a hyperbola around that ray, on which the trapezoid rule
converges exponentially (Weideman and Trefethen, 2007). The number of points grows as log T.

At long even times P(T) tends to a plateau of 2 / N. For the excess over it, the pole at z**2 = 1 is
removed and the hyperbola is moved up to the next pole, which is the slowest decaying mode. The
terms of the sum are then of the size of its result, however small that is.

The same elimination counts eigenvalues: by Sylvester's law of inertia, the number of negative
pivots at m = -x is the number of eigenvalues of 1 - D**-1 A below x.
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
from jaxgraphs.observables import pivots_parallel, pivots_sequential
from jaxgraphs.observables.multisection import narrowed_to
from jaxgraphs.observables.pivots_sequential import inverse_of, product

# The number of points that share one pass over the tree. More need fewer passes, but more memory.
_GROUP = 16
_LEAST_GAP = 1e-18  # The spectral gap of a tree is above 1 / N**2.
# The largest step of the trapezoid rule. Its relative error is exp(-pi**2 / (2 spacing)) = 1e-6.
_SPACING = 0.35
_pivots: ByTarget[ModuleType] = ByTarget(wide=pivots_parallel, otherwise=pivots_sequential)


class Contour(NamedTuple):
    """The quadrature points on the hyperbola, and their weights for each time."""

    # The real and imaginary parts of m, m / (1 + m) and (1 + m)**-2 at each point.
    constants: Float32[Data, "groups 3 2 _GROUP"]
    weights: Float32[Data, "times groups*2*_GROUP"]
    times: Float32[Data, " times"]


def contour(times: np.ndarray) -> Contour:
    """Return a quadrature rule that serves all of `times`.

    The hyperbola is z**2 = 1 - scale (1 + sin(i t - pi / 4)). Only its half t > 0 is used, since
    the other half gives the complex conjugate.
    """
    halves = np.maximum(times / 2, 2.0)  # T = 0 and 2 are known in closed form
    # The hyperbola passes so close to z**2 = 1 that z**-T is of order 1 at the longest time.
    scale = 1 / max(halves.max(), 8)
    # At t = reach, z**-T has fallen below e**-14, or 1e-6, even at the shortest time.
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
    # The weights are stored as conjugates, so that a real dot product with the traces gives the
    # real part of the complex sum.
    return Contour(
        constants, split(weights.conj()).reshape(len(times), -1), times.astype(np.float32)
    )


def closed_walks(points: Contour, tree: Graphs, absorbing: bool = False) -> Array:
    """Return N P(T) at the contour's times, treating every T as even.

    If `absorbing`, the last node absorbs the walker, and the result holds only for T > 2.
    """
    prepared = _pivots.chosen.prepare(tree)
    traces = lax.map(lambda each: _pivots.chosen.trace(prepared, each, absorbing), points.constants)
    return _from_traces(points, traces, tree, 0)


def _from_traces(
    points: Contour, traces: Array, tree: Graphs, plateau: int, scale: Array | int = 1
) -> Array:
    """Sum the quadrature rule and multiply by `scale`.

    `traces` holds N times the generating function, less a constant, as [groups, 2, _GROUP]. At
    T = 0 and 2 the result is instead the closed form of N P(T), minus `plateau`. That form is N at
    T = 0, and the sum of 2 / (d_u d_v) over the links (u, v) at T = 2.
    """
    walks = scale * (points.weights * traces.ravel()[None]).sum(axis=1)
    ends = take(tree.degrees, tree.edges).astype(jnp.float32)
    early = jnp.where(points.times > 0, (2 / (ends[:, 0] * ends[:, 1])).sum(), tree.nodes)
    return jnp.where(points.times > 2, walks, early - plateau)


def _gap_up_to(high: float, passes: int, prepared: PyTree) -> Array:
    """Return the spectral gap, or `high` if that is less, from so many passes over the tree."""

    def is_below(levels: Array) -> Array:
        # A level is below the gap if only the eigenvalue 0 lies under it.
        return _pivots.chosen.count_modes(levels, prepared) <= 1

    return narrowed_to(is_below, _LEAST_GAP, high, passes)


def spectral_gap(tree: Graphs) -> Array:
    """Return 1 minus the second eigenvalue of D**-1 A, to 1e-6, for a tree of over 2 nodes."""
    return _gap_up_to(1, 6, _pivots.chosen.prepare(tree))


def excess_walks(points: Contour, tree: Graphs) -> Array:
    """Return N P(T) - 2 without cancellation, treating every T as even."""
    prepared = _pivots.chosen.prepare(tree)
    # Three passes find the gap to 0.4%, and the factor keeps this value below it. Only trees that
    # are nearly stars have a gap above 0.25.
    gap = 0.991 * _gap_up_to(0.25, 3, prepared)

    def transient(constants: Array) -> Array:
        """Return the trace at z / (1 - gap), without the eigenvalues 1 and -1 of the walk."""
        real, imaginary = constants[0]
        mass = real - gap * (1 + real), imaginary * (1 - gap)
        z = inverse_of(1 + mass[0], mass[1])
        shifted = jnp.stack([jnp.stack(pair) for pair in (mass, product(mass, z), product(z, z))])
        # Those two eigenvalues add 2 z**2 / (1 - z**2), which is 2 / (m (2 + m)).
        pole = inverse_of(*product(mass, (2 + mass[0], mass[1])))
        return _pivots.chosen.trace(prepared, shifted) - 2 * jnp.stack(pole)

    # Rescaling z has divided the term of order T by (1 - gap)**T, which is now restored.
    decay = jnp.exp(points.times * jnp.log1p(-gap))
    return jnp.maximum(
        _from_traces(points, lax.map(transient, points.constants), tree, 2, decay), 0
    )


def levels_of(times: np.ndarray) -> np.ndarray:
    """Return about 1 / T for each time, as levels for `modes_below`.

    The factor 1.1 moves them off the simple fractions at which the eigenvalues of hubs pile up.
    """
    return (1.1 / times).astype(np.float32)


def modes_below(levels: Array, tree: Graphs, absorbing: bool = False) -> Array:
    """Count the eigenvalues of 1 - D**-1 A below each of `levels`, which must be below 1.

    If `absorbing`, the last node's row and column are left out of the matrix.
    """
    return _pivots.chosen.count_modes(levels, _pivots.chosen.prepare(tree), absorbing)
