"""Turn a user's link weights into a table over the degrees of a link's two ends.

A link between nodes of degrees m and n multiplies a graph's weight by exp(table[m, n]).
"""

from collections.abc import Callable
from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Float32
from numpy.typing import ArrayLike

from jaxgraphs.base.errors import InputError

LinkLogWeight: TypeAlias = Callable[..., ArrayLike] | ArrayLike

# The largest degree in a table. Its size is quadratic, and reaches 256 MiB in float32 here.
_MAX_DEGREE = 8192


def _evaluate(
    function: Callable[..., ArrayLike], first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """Call the user's function on arrays of degrees, or on one pair at a time if that fails."""
    try:
        return np.broadcast_to(function(first, second), first.shape)
    except jax.errors.TracerArrayConversionError:
        raise
    except (TypeError, ValueError):
        return np.vectorize(function, otypes=[float])(first, second)


def tabulate(
    link_log_weight: LinkLogWeight, allowed: Bool[np.ndarray, " degrees"]
) -> Float32[np.ndarray, "degrees degrees"]:
    """Return the checked, symmetric table of log weights. It is 0 at degrees not `allowed`.

    `allowed` marks the degrees that a node may have. The table ends at the largest of them.
    """
    allowed = allowed & (np.arange(len(allowed)) > 0)
    count = np.flatnonzero(allowed)[-1] + 1
    if count > _MAX_DEGREE + 1:
        raise InputError(
            f"Link weights are tabulated for degrees up to {_MAX_DEGREE}, and this "
            f"ensemble allows {count - 1}. Cut the node weights off with weights.table."
        )
    expected = (
        "link_log_weight must be a function of two degrees, or a matrix indexed by "
        f"degree from 0, of at least {count} by {count} numbers."
    )
    try:
        with np.errstate(all="ignore"):
            if callable(link_log_weight):
                # No link has an end of degree 0, so the function is given 1 in its place.
                values = _evaluate(link_log_weight, *np.maximum(np.indices((count, count)), 1))
            else:
                values = np.asarray(link_log_weight)
    except jax.errors.TracerArrayConversionError:
        raise InputError(
            "link_log_weight needs concrete values, and cannot be traced by jit, vmap or grad. "
            "Compute its table outside them, with NumPy."
        ) from None
    except Exception as error:  # a user's function can raise anything
        raise InputError(f"{expected} Evaluating it failed ({error!r}).") from error
    # A function may also return booleans, as `lambda m, n: m == n` does.
    is_numeric = (
        np.can_cast(values.dtype, np.longdouble)
        if callable(link_log_weight)
        else values.dtype.kind in "fiu"
    )
    if values.ndim != 2 or min(values.shape) < count or not is_numeric:
        raise InputError(expected)
    values = np.where(np.outer(allowed[:count], allowed[:count]), values[:count, :count], 0.0)
    if not np.isfinite(values).all():
        raise InputError(
            "link_log_weight must be finite: forbidden links can trap a chain. Use a large "
            "negative value instead."
        )
    if not np.allclose(values, values.T, rtol=1e-5, atol=1e-5):
        raise InputError(
            "link_log_weight must be symmetric, since links have no direction. Give the degrees "
            "(m, n) the same value as (n, m)."
        )
    return ((values + values.T) / 2).astype(np.float32)
