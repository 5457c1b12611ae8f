"""Means and other estimates with their standard errors, from independent chains."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

UNSEEN = 3  # an event not seen in n trials has a probability under 3 / n, with 95% confidence
_CARRIERS = 25  # Cochran's rule: a standard error can be trusted if n > 25 skewness**2
_SKEWNESS = 2.5  # below it, even a small sample is not called heavy-tailed


class Estimate(NamedTuple):
    """A value and its standard error."""

    value: Any  # a number, or an array of them
    error: Any  # one standard error


def mean_and_error(values: ArrayLike) -> Estimate:
    """Average independent values along the first axis. The error of a single value is NaN."""
    values = np.asarray(values, float)
    if len(values) < 2:
        return Estimate(values.mean(axis=0), np.full(values.shape[1:], np.nan))
    return Estimate(values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values)))


def carriers(values: np.ndarray) -> np.ndarray:
    """Estimate how many outliers make up the variance along the first axis, if they are few.

    The count is n / skewness**2, which for rare events is their number. The result is inf where
    there are enough to trust a standard error (Cochran, Sampling Techniques, 1977).
    """
    deviations = values - values.mean(axis=0)
    with np.errstate(all="ignore"):
        deviations = deviations / np.abs(deviations).max(axis=0)
        squares = deviations * deviations
        count = squares.sum(axis=0) ** 3 / (squares * deviations).sum(axis=0) ** 2
    return np.where(count < min(_CARRIERS, len(values) / _SKEWNESS**2), count, np.inf)


def jackknife(function: Callable[..., np.ndarray], *columns: np.ndarray) -> Estimate:
    """Estimate a function of the means of `columns`, with the delete-one jackknife error.

    The means are along the first axis, and the function must broadcast over that axis.
    """
    count = len(columns[0])
    value = function(*(column.mean(axis=0) for column in columns))
    if count < 2:
        return Estimate(value, np.full_like(value, np.nan))
    without = function(*((column.sum(axis=0) - column) / (count - 1) for column in columns))
    return Estimate(value, without.std(axis=0) * np.sqrt(count - 1))


def logarithmic_bins(length: int, ratio: float = 1.5) -> np.ndarray:
    """Return the first degree of each logarithmic bin, for the degrees below `length`.

    A last bin of under half its full width is joined to the one before.

    Each bin begins at about `ratio` times the start of the one before. The degrees 0 to 3 always
    begin bins of their own.
    """
    starts = [0]
    while (following := max(starts[-1] + 1, round(starts[-1] * ratio))) * ratio**0.5 <= length or (
        following < min(length, 4)
    ):
        starts.append(following)
    return np.array(starts)


def binned_degrees(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Average the share P_n of nodes with degree n over logarithmic bins, leaving out degree 0.

    `shares` is [chains, degrees]. Returns each occupied bin's geometric middle, mean and error.
    """
    length = np.flatnonzero(shares.any(axis=0))[-1] + 1
    starts = logarithmic_bins(length)
    stops = np.append(starts[1:], length)
    mean, error = mean_and_error(
        np.add.reduceat(shares[:, :length], starts, axis=1) / (stops - starts)
    )
    kept = (starts > 0) & (mean > 0)
    return np.sqrt(starts * (stops - 1))[kept], mean[kept], error[kept]
