"""The spectral density of the random walk, by Chebyshev's expansion of a normal kernel."""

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

NAME, AXIS = "spectral_density", "eigenvalue"
POINTS = np.arange(-55, 56) / 50  # five widths past the ends, so that they hold all the mass
WIDTH = 0.02
ROUNDING = 2e-5  # of a density at that width, alike on all graphs
_REACH = 5.7  # orders times width, at which the coefficients have fallen to 1e-7
_NARROWEST = 1e-3  # a float32 cannot place an eigenvalue well within a narrower kernel


def _kernel(points: np.ndarray, eigenvalues: np.ndarray, width: float) -> np.ndarray:
    distances = (points[:, None] - eigenvalues) / width
    return np.exp(-(distances**2) / 2) / (width * np.sqrt(2 * np.pi))


def _expansion(points: np.ndarray, width: float) -> graph_spectrum.Expansion:
    products = int(_REACH / width) // 2 + 6
    count = 4 * products
    checks.fits_in_memory("The expansion", 40 * count * len(points), "Ask for fewer points.")
    values = _kernel(points, np.cos(np.pi * (np.arange(count) + 0.5) / count), width)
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
    at_ends = _kernel(points, np.array([1.0, -1.0]), width).T
    return spectral.traces(seed, indices, graphs, _expansion(points, width), at_ends, probes)


def _checked_points(points: ArrayLike) -> np.ndarray:
    if checks.is_traced(points):
        raise InputError("points must be known before jit: pass a list or a NumPy array.")
    values = np.asarray(points)
    if values.ndim != 1 or not values.size:
        raise InputError(f"points must be a list of numbers, such as [0, 0.5], not {points!r}.")
    return np.array([checks.number("A point", point) for point in values.tolist()])


def spectral_density(
    key: Key,
    graphs: Graphs,
    points: ArrayLike | None = None,
    *,
    width: float = WIDTH,
    probes: int | None = None,
    return_error: bool = False,
) -> Any:
    """The density of the eigenvalues of D**-1 A at each of `points`: [chains, len(points)].

    Each eigenvalue is spread into a normal curve whose standard deviation is `width`, and the cost
    is about 3 / width passes over the links. `points` is by default -1.1, -1.08, ..., 1.1.

    On up to 256 nodes the result has no noise. Otherwise it is an unbiased estimate, with `probes`
    and `return_error` as for `return_probability`.
    """
    graphs = checked(graphs)
    indices = devices.chain_indices(0, len(as_batch(graphs)))
    probes = None if probes is None else checks.integer("probes", probes)
    if (width := checks.number("width", width, above=0)) < _NARROWEST:
        raise InputError(f"width must be at least {_NARROWEST}, or rounding would show. Raise it.")
    where = POINTS if points is None else _checked_points(points)
    result = density_and_error(bits.seed(key), indices, graphs, where, width, probes)
    return result if return_error else result[0]
