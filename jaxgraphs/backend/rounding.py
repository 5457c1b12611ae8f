"""Float32 arithmetic that every compiler rounds in the same way.

A difference in the last bit can change whether a move is accepted. The Metropolis test uses these
functions so that all schedules and devices give the same chains.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend.targets import is_traced_for

# The minimax polynomial for (log(1 + x) - x + x**2 / 2) / x**3 on sqrt(1/2) <= 1 + x <= sqrt(2).
# The coefficients start with the constant term.
_SERIES = (0.3333391, -0.25001338, 0.19963063, -0.16577584, 0.14914769, -0.14267492, 0.08700438)
# The bits of the float sqrt(1/2), read as an integer.
_ROOT_OF_HALF = np.float32(0.5**0.5).view(np.int32)
# log(2) to so few bits that its product with any exponent is exact. `log` adds the rest separately.
_LOG_2_HEAD = 355 / 512


def product(first: Array, second: Array | float) -> Array:
    """Return `first * second`, rounded before any addition that follows.

    A compiler may merge a product and the next sum into a multiply-add, which rounds only once.
    Taking the maximum with the most negative float32 prevents that, and changes no finite value.
    """
    if is_traced_for("fused"):  # generated C++ is compiled with multiply-adds switched off
        return first * second
    return lax.max(np.finfo(np.float32).min, first * second)


@jax.jit
def log(number: Array) -> Array:
    """Return the logarithm of a positive, normal float32, within 1.5 units in the last place.

    The number is written as 2**exponent * (1 + offset), and a polynomial gives log(1 + offset).
    """
    pattern = lax.bitcast_convert_type(number, jnp.int32)
    # A float32 keeps its exponent above 23 bits of fraction. Subtracting the bits of sqrt(1/2)
    # first puts 1 + offset between sqrt(1/2) and sqrt(2).
    exponent = (pattern - _ROOT_OF_HALF) >> 23
    offset = lax.bitcast_convert_type(pattern - (exponent << 23), jnp.float32) - 1
    series: Array | float = _SERIES[-1]
    for coefficient in _SERIES[-2::-1]:
        series = product(offset, series) + coefficient
    twos = exponent.astype(jnp.float32)
    small = product(product(offset, offset), product(offset, series) - 0.5)
    return (small + product(twos, float(np.log(2) - _LOG_2_HEAD)) + offset) + twos * _LOG_2_HEAD


def total(terms: Array) -> Array:
    """Return the sum of a vector, added pairwise in a fixed order. `sum` leaves the order open."""
    terms = jnp.pad(terms, (0, (1 << (len(terms) - 1).bit_length()) - len(terms)))
    while len(terms) > 1:
        terms = terms[: len(terms) // 2] + terms[len(terms) // 2 :]
    return terms[0]
