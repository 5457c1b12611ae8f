"""Bisection with many trial values at once, which cost a vector unit no more than one."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_LEVELS = 16


def narrowed_to(
    is_below: Callable[[Array], Array], low: Array | float, high: Array | float, passes: int
) -> Array:
    """Find a positive number between `low` and `high`. Returns the middle of the last bracket.

    `is_below` says for each entry of a vector whether it lies below the number. Each of the
    `passes` narrows the range of the logarithm 17-fold.
    """
    places = np.arange(1, _LEVELS + 1, dtype=np.float32)

    def narrow(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        start, step = bracket[0], bracket[1] / (_LEVELS + 1)
        passed = is_below(start * jnp.exp(step * places)).sum(dtype=jnp.float32)
        return start * jnp.exp(step * passed), step

    first = jnp.asarray(low, jnp.float32), jnp.log(jnp.asarray(high / low, jnp.float32))
    start, width = lax.fori_loop(0, passes, narrow, first)
    return start * jnp.exp(width / 2)
