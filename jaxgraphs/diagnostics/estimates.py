"""Numbers with errors."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxgraphs.diagnostics.reporting import SamplingWarning

UNSEEN = 3  # an event not seen in n trials has a probability under 3 / n, with 95% confidence
_CARRIERS = 25
_SKEWNESS = 2.5  # below it, even a small sample is not called heavy-tailed


class Estimate(NamedTuple):
    value: Any  # a number, or an array of them
    error: Any  # one standard error


def announce(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, SamplingWarning, stacklevel=3)


def mean_and_error(values: ArrayLike) -> Estimate:
    """Over the first axis, whose entries are independent. One entry has an error of NaN."""
    values = np.asarray(values, float)
    if len(values) < 2:
        return Estimate(values.mean(axis=0), np.full(values.shape[1:], np.nan))
    return Estimate(values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values)))


def carriers(values: np.ndarray) -> np.ndarray:
    """Where a few values carry the spread along the first axis, about how many; elsewhere inf.

    The count is n / skewness**2, which for rare events is their number. Cochran's rule asks for 25
    of them before a standard error is trusted.
    """
    deviations = values - values.mean(axis=0)
    with np.errstate(all="ignore"):
        deviations = deviations / np.abs(deviations).max(axis=0)
        squares = deviations * deviations
        count = squares.sum(axis=0) ** 3 / (squares * deviations).sum(axis=0) ** 2
    return np.where(count < min(_CARRIERS, len(values) / _SKEWNESS**2), count, np.inf)


def jackknife(function: Callable[..., np.ndarray], *columns: np.ndarray) -> Estimate:
    """A function of the means of `columns` over their first axis, which it must broadcast over."""
    count = len(columns[0])
    value = function(*(column.mean(axis=0) for column in columns))
    if count < 2:
        return Estimate(value, np.full_like(value, np.nan))
    without = function(*((column.sum(axis=0) - column) / (count - 1) for column in columns))
    return Estimate(value, without.std(axis=0) * np.sqrt(count - 1))


def logarithmic_bins(length: int, ratio: float = 1.5) -> np.ndarray:
    """The first degree of each bin, for degrees below `length`. No bin is a mere stub."""
    starts = [0]
    while (following := max(starts[-1] + 1, round(starts[-1] * ratio))) * ratio**0.5 <= length or (
        following < min(length, 4)
    ):
        starts.append(following)
    return np.array(starts)


def binned_degrees(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From P_n as [chains, degree]: the middle of each occupied bin, its mean P_n and the error."""
    length = np.flatnonzero(shares.any(axis=0))[-1] + 1
    starts = logarithmic_bins(length)
    stops = np.append(starts[1:], length)
    mean, error = mean_and_error(
        np.add.reduceat(shares[:, :length], starts, axis=1) / (stops - starts)
    )
    kept = (starts > 0) & (mean > 0)
    return np.sqrt(starts * (stops - 1))[kept], mean[kept], error[kept]
