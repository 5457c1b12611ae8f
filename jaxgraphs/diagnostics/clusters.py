"""Groups of graphs that lie clearly apart."""

from collections.abc import Iterator

import numpy as np

_CLEAR = 4  # a gap between phases, over the sum of their standard deviations
WIDE = 0.2  # and over the range of all graphs


def _gap(values: np.ndarray, least_gap: float, least_count: int) -> float | None:
    """A level that parts `values` clearly, if there is one."""
    ordered = np.sort(values)
    gaps = np.diff(ordered)[least_count - 1 : len(ordered) - least_count]
    if not len(gaps) or gaps.max() <= least_gap:
        return None
    below, above = np.split(ordered, [least_count + gaps.argmax()])
    return below[-1] if gaps.max() > _CLEAR * (below.std() + above.std()) else None


def separate(scalars: np.ndarray, least_count: int) -> list[np.ndarray]:
    """The rows of each cluster in `scalars` [graphs, watched], the most numerous first."""
    whole = ~(scalars % 1).any(axis=0)
    least_gaps = np.maximum(WIDE * np.ptp(scalars, axis=0), np.where(whole, 2, 1e-4))

    def clusters(rows: np.ndarray) -> Iterator[np.ndarray]:
        for values, least_gap in zip(scalars[rows].T, least_gaps, strict=True):
            if (level := _gap(values, least_gap, least_count)) is not None:
                yield from clusters(rows[values <= level])
                yield from clusters(rows[values > level])
                return
        yield rows

    return sorted(clusters(np.arange(len(scalars))), key=len, reverse=True)
