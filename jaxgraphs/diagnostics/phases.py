"""Detect phases: groups of graphs whose observables lie clearly apart.

The evidence takes three forms: a set of graphs (`clusters`), the traces of chains (`span`), or an
estimated law with a valley between two peaks (`valley`).
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

NEGLIGIBLE = 1e-9  # a phase with a smaller share of the ensemble is not sampled
# Means that differ by this many standard deviations within a phase lie plainly apart. The peaks of
# two normal laws merge at 2.
APART = 3
# A gap parts two clusters if it exceeds this multiple of the sum of their standard deviations, and
# this share of the range of all graphs. Together they keep an outlier from passing for a phase.
_CLEAR_GAP, _WIDE_GAP = 4, 0.2


def _gap(values: np.ndarray, least_gap: float, least_count: int) -> float | None:
    """Return the value just below the widest gap in `values`, or None if that gap is not clear.

    It must be wider than `least_gap`, and have at least `least_count` values on each side.
    """
    ordered = np.sort(values)
    gaps = np.diff(ordered)[least_count - 1 : len(ordered) - least_count]
    if not len(gaps) or gaps.max() <= least_gap:
        return None
    below, above = np.split(ordered, [least_count + gaps.argmax()])
    return below[-1] if gaps.max() > _CLEAR_GAP * (below.std() + above.std()) else None


def clusters(scalars: np.ndarray, least_count: int) -> list[np.ndarray]:
    """Split graphs at clear gaps in any of their `scalars`, which is [graphs, scalars].

    Returns the rows of each cluster, the largest first. Each has at least `least_count` rows.
    """
    is_integer = ~(scalars % 1).any(axis=0)
    # A gap must also exceed two steps of an integer, or the rounding of a real number.
    least_gaps = np.maximum(_WIDE_GAP * np.ptp(scalars, axis=0), np.where(is_integer, 2, 1e-4))

    def split(rows: np.ndarray) -> Iterator[np.ndarray]:
        for values, least_gap in zip(scalars[rows].T, least_gaps, strict=True):
            if (level := _gap(values, least_gap, least_count)) is not None:
                yield from split(rows[values <= level])
                yield from split(rows[values > level])
                return
        yield rows

    return sorted(split(np.arange(len(scalars))), key=len, reverse=True)


def bounding_boxes(scalars: np.ndarray, phases: list[np.ndarray]) -> np.ndarray:
    """Return the least and the greatest values that count as each phase: [2, phases, scalars].

    `phases` are the rows of each cluster in `scalars`. A box reaches past its cluster by a
    twentieth of the range of all graphs, and by a little more for rounding.
    """
    margin = _WIDE_GAP / 4 * np.ptp(scalars, axis=0) + 1e-5 * np.abs(scalars).max(axis=0)
    low = np.stack([scalars[rows].min(axis=0) for rows in phases])
    high = np.stack([scalars[rows].max(axis=0) for rows in phases])
    return np.stack([low - margin, high + margin])


def classify(boxes: np.ndarray, scalars: np.ndarray) -> np.ndarray:
    """Return the phase of each graph, or -1 for one that lies in none of the `bounding_boxes`."""
    inside = ((boxes[0] <= scalars[:, None]) & (scalars[:, None] <= boxes[1])).all(axis=-1)
    return np.where(inside.any(axis=1), inside.argmax(axis=1), -1)


def span(trace: np.ndarray) -> tuple[float, float] | None:
    """Return the means of the lowest and the highest phase of a trace, if they lie plainly apart.

    `trace` is [chains, draws] of one scalar. A chain may change its phase now and then, so the
    width of a phase is taken from the usual change between two draws. Only the later half of the
    draws gives the means.
    """
    # The 60% quantile ignores rare jumps. For independent normal draws it is 1.2 standard
    # deviations.
    values, width = trace[:, trace.shape[1] // 2 :], np.quantile(np.abs(np.diff(trace)), 0.6)
    # Leave out 2% at each end, so that a few outliers do not pass for a phase.
    low, high = np.quantile(values, [0.02, 0.98])
    if high - low <= 2 * APART * width:
        return None
    # A phase holds the values within three widths of its end. A sixteenth of the range is the
    # least, for chains that hardly move between draws.
    near = max(3 * width, (high - low) / 16)
    return values[values <= low + near].mean(), values[values >= high - near].mean()


def valley(log_probability: np.ndarray) -> int:
    """Return the bin at the bottom of the deepest valley of a law, given as log P of each bin.

    If there is no valley, return the middle bin, so that the law can still be split in two.
    """
    # Give each bin the maximum of its neighbours, up to a sixteenth of the bins away. Otherwise a
    # value that no graph can have would pass for a valley.
    width = len(log_probability) // 16
    smooth = sliding_window_view(np.pad(log_probability, width, "edge"), 2 * width + 1).max(axis=1)
    # The running maxima from both ends give the highest peak on each side of a bin. Its depth is
    # measured from the lower of the two. `argmax` gives 0 only if no bin has any depth.
    rims = np.minimum(np.maximum.accumulate(smooth), np.maximum.accumulate(smooth[::-1])[::-1])
    return int((rims - smooth).argmax()) or len(log_probability) // 2


def lesser_share(log_probability: np.ndarray) -> float:
    """Return the probability of the less likely side of the deepest valley."""
    sides = np.split(log_probability, [valley(log_probability)])
    return float(expit(-np.ptp([np.logaddexp.reduce(side) for side in sides])))
