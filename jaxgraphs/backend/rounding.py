"""Float32 arithmetic that every compiler rounds alike, so that all schedules accept alike."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend.targets import is_traced_for

# (log(1 + x) - x + x**2 / 2) / x**3 for sqrt(1/2) <= 1 + x <= sqrt(2): a minimax fit.
_SERIES = (0.3333391, -0.25001338, 0.19963063, -0.16577584, 0.14914769, -0.14267492, 0.08700438)
_ROOT_OF_HALF = np.float32(0.5**0.5).view(np.int32)
_LOG_2_HEAD = 355 / 512  # short, so that its multiples are exact


def product(first: Array, second: Array | float) -> Array:
    """A compiler may fuse a product with the next sum, and round once. The maximum stops that."""
    if is_traced_for("fused"):  # printed kernels are compiled never to
        return first * second
    return lax.max(np.finfo(np.float32).min, first * second)


@jax.jit
def log(number: Array) -> Array:
    """The logarithm of a positive, normal float32, within 1.5 units of its last place."""
    pattern = lax.bitcast_convert_type(number, jnp.int32)
    exponent = (pattern - _ROOT_OF_HALF) >> 23
    offset = lax.bitcast_convert_type(pattern - (exponent << 23), jnp.float32) - 1
    series: Array | float = _SERIES[-1]
    for coefficient in _SERIES[-2::-1]:
        series = product(offset, series) + coefficient
    twos = exponent.astype(jnp.float32)
    small = product(product(offset, offset), product(offset, series) - 0.5)
    return (small + product(twos, float(np.log(2) - _LOG_2_HEAD)) + offset) + twos * _LOG_2_HEAD


def total(terms: Array) -> Array:
    """The sum of a vector, by halves. The order of `sum` is the compiler's to choose."""
    terms = jnp.pad(terms, (0, (1 << (len(terms) - 1).bit_length()) - len(terms)))
    while len(terms) > 1:
        terms = terms[: len(terms) // 2] + terms[len(terms) // 2 :]
    return terms[0]
