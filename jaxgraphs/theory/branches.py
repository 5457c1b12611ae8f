"""The generating function of the branches of trees, with a small relative error in each term.

A branch is a node with all its descendants. Let w_n be the weight of the degree n, and
F(t) = sum_k w_(k+1) t**k, where k counts a node's children. All labelled branches of m nodes
together weigh m! z_m. The series Z(x) = sum_m z_m x**m obeys

    Z = x F(Z)    for equilibrated trees (Burda, Correia and Krzywicki, 2001),
    Z' = F(Z)     for causal trees (Bialas, Burda, Jurkiewicz and Krzywicki, 2003).

It is found by Newton's iteration, which doubles the number of known terms in each round and needs
no subtraction. A polynomial of Z is evaluated by the baby-step giant-step method of Paterson and
Stockmeyer (1973), with about 2 sqrt(N) products of series.

Every series here is an array of the logarithms of its coefficients.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from jaxgraphs.base import checks
from jaxgraphs.theory.convolution import log_convolve

# A coefficient is trusted if it lies this far, in its logarithm, above the terms that were dropped.
# Fewer than 2**54 terms are dropped, so its relative error is below e**-22.
_DEPTH = 60.0
_LEAST_STEP = 8  # baby steps. A short polynomial then needs no giant one, which speeds up draws.
_SEQUENTIAL = 512  # terms of a recurrence that are found one by one, rather than by convolutions


def _unit_series(length: int) -> np.ndarray:
    return np.where(np.arange(length) == 0, 0.0, -np.inf)


def _resized(series: np.ndarray, length: int) -> np.ndarray:
    return np.append(series, np.full(max(length - len(series), 0), -np.inf))[:length]


def product(first: np.ndarray, second: np.ndarray, floor: float = -np.inf) -> np.ndarray:
    """Multiply two series, up to the length of the first. Terms below `floor` are dropped."""
    return log_convolve(first, _resized(second, len(first)), floor)


def powers(series: np.ndarray, most: int, floor: float = -np.inf) -> np.ndarray:
    """Return the powers 0 to `most` of a series, as rows."""
    rows = [_unit_series(len(series)), series]
    while len(rows) <= most:
        rows.append(product(rows[-1], series, floor))
    return np.stack(rows)


def _combine(factors: np.ndarray, rows: np.ndarray, floor: float) -> np.ndarray:
    """Return the matrix product of `factors` and `rows`, all three held as logarithms."""
    left = factors.max(axis=1, keepdims=True, initial=-1e300)
    right = rows.max(axis=0, initial=-1e300)
    # Factors under e**-340 are dropped, since products that underflow are very slow.
    first, second = (np.exp(np.where(x > -340, x, -np.inf)) for x in (factors - left, rows - right))
    with np.errstate(divide="ignore"):
        found = np.log(first @ second)
    # An entry that the dropped factors could change is summed again, in logarithms.
    is_doubtful = (found < -300) & (left + right - 300 > max(floor, -1e200))
    found += left + right
    found[found < -1e200] = -np.inf
    for row in np.flatnonzero(is_doubtful.any(axis=1)):
        columns = is_doubtful[row]
        found[row, columns] = logsumexp(factors[row, :, None] + rows[:, columns], axis=0)
    return found


def horner(polynomial: np.ndarray, baby: np.ndarray, floor: float) -> np.ndarray:
    """Evaluate a polynomial of a series Z, given its powers 0 to B in `baby`.

    Row a of the result is the sum over k >= a B of polynomial[k] Z**(k - a B), so row 0 is the
    whole polynomial. Z must have no constant term. The last a B entries of row a cannot change row
    0, and are left incomplete.
    """
    step, length = len(baby) - 1, baby.shape[1]
    groups = _resized(polynomial, -(-len(polynomial) // step) * step).reshape(-1, step)
    rows = _combine(groups, baby[:-1], floor)
    for group in range(len(rows) - 2, -1, -1):
        used = length - group * step
        later = product(rows[group + 1, :used], baby[-1], floor)
        rows[group, :used] = np.logaddexp(rows[group, :used], later)
    return rows


def projections(series: np.ndarray, functional: np.ndarray, count: int) -> np.ndarray:
    """Return the sum over m of functional[m] [x**m] series**k, for each k below `count`."""
    baby = powers(series, math.isqrt(count) + 1)
    rows = [functional]
    while len(rows) * (len(baby) - 1) < count:
        rows.append(product(rows[-1][::-1], baby[-1])[::-1])
    return _combine(np.stack(rows), baby[:-1].T, -np.inf).ravel()[:count]


def solve(source: np.ndarray, kernel: np.ndarray, divisors: np.ndarray) -> np.ndarray:
    """Return the y for which divisors[i] y[i] = source[i] + sum_(j < i) kernel[i - 1 - j] y[j].

    All four arrays hold logarithms.
    """
    if len(source) > _SEQUENTIAL:
        half = len(source) // 2
        early = solve(source[:half], kernel, divisors[:half])
        passed_on = product(_resized(early, len(source) - 1), kernel)[half - 1 :]
        late = solve(np.logaddexp(source[half:], passed_on), kernel, divisors[half:])
        return np.append(early, late)
    found = source.copy()
    for place, divisor in enumerate(divisors):
        found[place] -= divisor
        later = found[place + 1 :]
        np.logaddexp(later, found[place] + kernel[: len(later)], out=later)
    return found


def derivative(series: np.ndarray) -> np.ndarray:
    return series[1:] + np.log(np.arange(1, len(series)))


class Composition(NamedTuple):
    """The series F(Z), in units that keep its terms within range.

    Z is multiplied by exp(slope m) at the order m, and divided by its sum. The coefficient k of F
    is multiplied by the k-th power of that sum.
    """

    slope: float
    log_sum: float
    polynomial: np.ndarray  # F, without the terms that are negligible
    baby: np.ndarray  # the powers 0 to B of Z
    giant: np.ndarray  # the rows of `horner`
    floor: float  # below which terms were dropped

    def untilted(self, series: np.ndarray) -> np.ndarray:
        return series - self.slope * np.arange(len(series))

    def of_derivative(self, order: int, length: int) -> np.ndarray:
        """Return the series of a derivative of F, taken at Z, in the original units."""
        polynomial = self.polynomial
        for _ in range(order):
            polynomial = derivative(polynomial) - self.log_sum
        floor = self.floor - order * self.log_sum
        polynomial = _resized(polynomial, min(len(polynomial) + 1, length))
        return self.untilted(horner(polynomial, self.baby[:, :length], floor)[0])


def compose(
    polynomial: np.ndarray, series: np.ndarray, length: int, drop: bool = True
) -> Composition:
    """Return F(Z) up to `length` terms, for the polynomial F and the series Z.

    If `drop`, negligible terms are left out to save time, and the result is checked afterwards.
    """
    (sizes,) = np.nonzero(series > -np.inf)
    middle, last = sizes[(len(sizes) - 1) // 2], sizes[-1]
    slope = (series[middle] - series[last]) / max(last - middle, 1)
    tilted = series + slope * np.arange(len(series))
    log_sum = logsumexp(tilted)
    scaled = polynomial[:length] + log_sum * np.arange(len(polynomial[:length]))
    # The terms of F(Z) are expected to lie near those of Z / x, less a margin.
    floor = tilted[sizes].min() - slope - _DEPTH - 20 if drop else -np.inf
    kept = scaled[: np.flatnonzero(scaled > floor).max(initial=0) + 1]
    step = max(math.isqrt(len(kept)) + 1, min(len(kept), _LEAST_STEP))
    checks.fits_in_memory("The series of the branches", 64 * length * step, "Ask for fewer nodes.")
    baby = powers(_resized(tilted - log_sum, length), step, floor - kept.max())
    found = Composition(slope, log_sum, kept, baby, horner(kept, baby, floor), floor)
    # Check each order at which F(Z) may have a term. At low orders, it has one where Z / x has.
    unit = max(np.gcd.reduce(np.flatnonzero(polynomial[:length] > -np.inf)), 1)
    orders = np.append(sizes - 1, np.arange(len(series) - 1, length))
    if found.giant[0, orders[(orders % unit == 0) & (orders < length)]].min() < floor + _DEPTH:
        return compose(polynomial, series, length, drop=False)
    return found


def branch_weights(log_weights: np.ndarray, largest: int, causal: bool) -> np.ndarray:
    """Return the series Z up to the order `largest`, given log w_n for each degree n."""
    series = np.array([-np.inf, log_weights[1]])
    for halvings in reversed(range((largest - 1).bit_length())):
        # At most one of a node's children can have a branch beyond the `known` sizes. So the new
        # terms obey a linear recurrence, whose kernel is F'(Z).
        known, wanted = len(series) - 1, -(-largest >> halvings)
        composed = compose(log_weights[1:], series, wanted)
        source = composed.untilted(composed.giant[0])[known:]
        divisors = np.log(np.arange(known, wanted) + 1) * causal
        series = np.append(series, solve(source, composed.of_derivative(1, known), divisors))
    return series
