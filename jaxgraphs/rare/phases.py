"""Phases that unbiased moves do not join. The bias must carry chains between them to weigh them."""

import numpy as np

from jaxgraphs.diagnostics.clusters import WIDE


def boxes(scalars: np.ndarray, clusters: list[np.ndarray]) -> np.ndarray:
    """[2, phases, watched]: the least and the greatest values that count as each phase."""
    margin = WIDE / 4 * np.ptp(scalars, axis=0) + 1e-5 * np.abs(scalars).max(axis=0)
    low = np.stack([scalars[rows].min(axis=0) for rows in clusters])
    high = np.stack([scalars[rows].max(axis=0) for rows in clusters])
    return np.stack([low - margin, high + margin])


def count_arrivals(
    limits: np.ndarray, scalars: np.ndarray, latest: np.ndarray, arrivals: np.ndarray
) -> None:
    """Add the chains that are in a phase, and whose `latest` one was another. -1 is none yet."""
    inside = ((limits[0] <= scalars[:, None]) & (scalars[:, None] <= limits[1])).all(axis=-1)
    now = np.where(inside.any(axis=1), inside.argmax(axis=1), latest)
    np.add.at(arrivals, now[(now != latest) & (latest >= 0)], 1)
    latest[:] = now
