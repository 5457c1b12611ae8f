"""The spectral density of the random walk, smoothed with a Gaussian kernel.

The walk's transition matrix is D**-1 A, where A is the adjacency matrix and D holds the degrees. On
N nodes the density at a point x is Tr g(x - D**-1 A) / N, where g is a Gaussian of unit area. Each
Gaussian is expanded in Chebyshev polynomials, whose traces come from `graph_spectrum`. See Lin,
Saad and Yang (2016) for methods of this kind.
"""

from typing import Any

import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from scipy.fft import dct

from jaxgraphs.backend import bits, devices
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Indices, Key, Seed
from jaxgraphs.graphs.batch import Graphs, as_batch
from jaxgraphs.observables import graph_spectrum, spectral
from jaxgraphs.observables.batching import checked

NAME, AXIS = "spectral_density", "eigenvalue"  # a result's variable and its dimension
# The default points are one width apart. They reach five widths past -1 and 1, so that they cover
# all the mass.
POINTS = np.arange(-55, 56) / 50
WIDTH = 0.02  # the kernel's default standard deviation; halving it doubles the cost
ROUNDING = 2e-5  # the rounding error of a density at that width, which is alike on all graphs
# The expansion ends at the order `_CUTOFF / width`. The coefficient of order k falls about as
# exp(-(k width)**2 / 2), which is 1e-7 there.
_CUTOFF = 5.7
_MIN_WIDTH = 1e-3  # a float32 cannot place an eigenvalue accurately within a narrower kernel


def _gaussian(points: np.ndarray, eigenvalues: np.ndarray, width: float) -> np.ndarray:
    """Return the normal density around each eigenvalue at each point: [points, eigenvalues]."""
    distances = (points[:, None] - eigenvalues) / width
    return np.exp(-(distances**2) / 2) / (width * np.sqrt(2 * np.pi))


def _expansion(points: np.ndarray, width: float) -> graph_spectrum.Expansion:
    """Return the Chebyshev expansion of the Gaussian around each point, by a cosine transform."""
    # Each product with the matrix gives two orders, and a few are added as a margin. The Gaussians
    # are sampled at twice as many Chebyshev nodes as there are orders.
    products = int(_CUTOFF / width) // 2 + 6
    count = 4 * products
    checks.fits_in_memory("The expansion", 40 * count * len(points), "Ask for fewer points.")
    values = _gaussian(points, np.cos(np.pi * (np.arange(count) + 0.5) / count), width)
    coefficients = dct(values)[:, : 2 * products] / count
    coefficients[:, 0] /= 2
    return graph_spectrum.Expansion(
        coefficients.astype(np.float32), np.full(len(points), products, np.int32)
    )


def density_and_error(
    seed: Seed,
    indices: Indices,
    graphs: Graphs,
    points: np.ndarray = POINTS,
    width: float = WIDTH,
    probes: int | None = None,
) -> tuple[Array, Array]:
    """Return the spectral density and its standard error, for checked arguments.

    Each graph's probe vectors are drawn from `seed` and that graph's entry in `indices`.
    """
    at_ends = _gaussian(points, np.array([1.0, -1.0]), width).T
    return spectral.traces(seed, indices, graphs, _expansion(points, width), at_ends, probes)


def spectral_density(
    key: Key,
    graphs: Graphs,
    points: ArrayLike | None = None,
    *,
    width: float = WIDTH,
    probes: int | None = None,
    return_error: bool = False,
) -> Any:
    """Return the smoothed density of the eigenvalues of the random walk's transition matrix.

    That matrix is `D**-1 A`, as in `return_probability`, and its N eigenvalues e_i lie from -1 to
    1. The density at a point x is::

        rho(x) = sum_i g(x - e_i) / N

    Here g is the normal density of standard deviation `width`. Compare the result with a law that
    is smoothed in the same way. For example, a tree has many eigenvalues at 0, and they make a peak
    whose height depends on `width`.

    No matrix is diagonalised. The sum is found by an expansion in Chebyshev polynomials (see Lin,
    Saad and Yang, 2016), which takes about 3 / `width` passes over the links for each probe vector.
    On up to 256 nodes the result has no noise. On larger graphs, trees included, it is an unbiased
    estimate from random probes. Rounding leaves an error of about 2e-5 at the default width.

    Args:
        key: a JAX random key, for the probes.
        graphs: one graph, a batch or a `Network`.
        points: the values of x. The default is -1.1, -1.08, ..., 1.1, which `sample` also uses.
        width: the standard deviation of g, at least 0.001.
        probes: the number of probe vectors, as for `return_probability`.
        return_error: whether to return the standard errors due to the probes too.

    Returns:
        An array of shape [chains, len(points)], or with `return_error` the pair of it and its
        errors.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> star = jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3]], nodes=4)
        >>> key = jax.random.key(0)
        >>> density = jg.observables.spectral_density(key, star, [-1, 0, 1], width=0.1)
        >>> [round(value, 1) for value in density.tolist()]  # eigenvalues -1, 0, 0 and 1
        [1.0, 2.0, 1.0]
    """
    graphs = checked(graphs)
    indices = devices.chain_indices(0, len(as_batch(graphs)))
    probes = None if probes is None else checks.integer("probes", probes)
    if (width := checks.number("width", width, above=0)) < _MIN_WIDTH:
        raise InputError(
            f"width must be at least {_MIN_WIDTH}, not {width:g}, because rounding errors would "
            "distort a narrower peak."
        )
    listed = spectral.checked_list(
        "points", POINTS if points is None else points, "numbers, such as [0, 0.5]"
    )
    where = np.array([checks.number("Each of the points", point) for point in listed])
    result = density_and_error(bits.seed(key), indices, graphs, where, width, probes)
    return result if return_error else result[0]
