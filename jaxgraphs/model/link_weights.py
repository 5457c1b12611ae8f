"""Weights on links, as a table over the degrees of their ends."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float32
from numpy.typing import ArrayLike

from jaxgraphs.base.errors import InputError

LinkLogWeight: TypeAlias = Callable[..., ArrayLike] | ArrayLike

_MAX_LINK_TABLE = 8192


def tabulate(
    link_log_weight: LinkLogWeight, allowed: Bool[np.ndarray, " degrees"]
) -> Float32[np.ndarray, "degrees degrees"]:
    """Zero wherever a degree is not `allowed`."""
    allowed = allowed & (np.arange(len(allowed)) > 0)
    count = np.flatnonzero(allowed)[-1] + 1
    if count > _MAX_LINK_TABLE + 1:
        raise InputError(
            f"Link weights are tabulated for degrees up to {_MAX_LINK_TABLE}, and this "
            f"ensemble allows {count - 1}. Cut the node weights off with weights.table."
        )
    if callable(link_log_weight):
        first, second = np.maximum(np.indices((count, count)), 1)
        with np.errstate(all="ignore"):
            try:
                values = np.broadcast_to(link_log_weight(first, second), first.shape)
            except (TypeError, ValueError):  # written for one pair at a time
                values = np.vectorize(link_log_weight, otypes=[float])(first, second)
    else:
        values = np.asarray(link_log_weight)
        if values.ndim != 2 or min(values.shape) < count or values.dtype.kind not in "fiu":
            raise InputError(
                "link_log_weight must be a function of two degrees, or a matrix indexed by "
                f"degree from 0, of at least {count} by {count} numbers."
            )
    values = np.where(np.outer(allowed[:count], allowed[:count]), values[:count, :count], 0.0)
    if not np.isfinite(values).all():
        raise InputError(
            "link_log_weight must be finite: forbidden links can trap a chain. Use a large "
            "negative value instead."
        )
    if not np.allclose(values, values.T, rtol=1e-5, atol=1e-5):
        raise InputError("link_log_weight must be symmetric, since links have no direction.")
    return ((values + values.T) / 2).astype(np.float32)
