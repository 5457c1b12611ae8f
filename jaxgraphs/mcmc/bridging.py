"""Sampling weights with gaps, which no move of one link end can cross.

For one of `rounds` the degrees in the gaps get a small weight. The round is kept if it ends with
none of them in use, and undone otherwise.
"""

import numpy as np

from jaxgraphs.theory.boxes import tilt


def round_length(links: int) -> int:
    return max(1 << (8 * links).bit_length(), 256)


def soften(log_weights: np.ndarray, nodes: int, balls: int) -> np.ndarray:
    """Fill the gaps so lightly that about half a node of a graph lies in them."""
    allowed = np.flatnonzero(log_weights > -np.inf)
    degrees = np.arange(allowed[0], allowed[-1] + 1)
    filled = np.interp(degrees, allowed, log_weights[allowed])
    in_gap = log_weights[degrees] == -np.inf
    if not in_gap.any():
        return log_weights
    tilted = filled + tilt(log_weights, balls / nodes) * degrees
    share = np.logaddexp.reduce(tilted[in_gap]) - np.logaddexp.reduce(tilted[~in_gap])
    softened = log_weights.copy()
    softened[degrees] = filled - in_gap * max(share + np.log(2 * nodes), 0)
    return softened
