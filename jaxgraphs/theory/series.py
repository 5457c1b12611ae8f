"""Sum n**k w_n exp(t n) over all degrees n, including the infinite tail.

Here w_n is the weight of the degree n, the power k is a whole number, and t is called the "tilt".
The first degrees, the "head", are added term by term. Beyond them the weights are fitted by
C r**-n n**-beta (1 + a / n), and that form is integrated. The fit gives the constants C and a, the
exponent beta, and the radius of convergence r of sum w_n x**n.
"""

import math

import numpy as np

from jaxgraphs.base.errors import InputError
from jaxgraphs.weights import Weights, traits_of

# The number of degrees that are summed term by term. A longer head makes the fit of the tail more
# accurate, and every sum slower.
_HEAD = 2**18
# A table is summed in full, from arrays that reach 128 MiB each at this degree.
_LONGEST_TABLE = 2**24


class Series:
    """The power series of a set of weights, with a fitted tail.

    Attributes:
        degrees: the allowed degrees of the head.
        logs: their log weights.
        log_radius: the logarithm of the radius of convergence.
        beta: the exponent of the power law in the tail, or inf if there is none.
        tail_is_known: whether the tail has one of the forms that `_fit_tail` recognises.
    """

    def __init__(self, weights: Weights, trees: bool) -> None:
        last = traits_of(weights).last
        if last is not None and last > _LONGEST_TABLE:
            raise InputError(
                f"The theory takes tables of degrees up to {_LONGEST_TABLE:,}. Shorten the table, "
                "or give the weights as a function."
            )
        logs = weights.log(np.arange((last or _HEAD) + 1), trees=trees)
        self.degrees = np.flatnonzero(logs > -np.inf)
        if not len(self.degrees):
            raise InputError(
                "These weights allow no degree. Give at least one degree a positive weight."
            )
        self.logs = logs[self.degrees]
        # The floor keeps the logarithm finite at degree 0, so that 0**0 comes out as 1.
        self._log_degrees = np.log(np.maximum(self.degrees, 1e-300))
        self.log_radius, self.beta, self.tail_is_known = math.inf, math.inf, True
        # A table has no tail. Nor have weights that allow no degree in the head's upper half.
        if last is None and self.degrees[-1] > _HEAD // 2:
            self._fit_tail(weights)

    def _fit_tail(self, weights: Weights) -> None:
        """Classify the tail from the weights of five large degrees.

        It may be a power law times an exponential, like a factorial or its inverse, or a stretched
        exponential. Every other tail is marked as unknown.
        """
        rows = np.searchsorted(self.degrees, self.degrees[-1] * np.array([1, 2, 4, 6, 8]) // 8)
        n, logs = self.degrees[rows].astype(float), self.logs[rows]
        # Fit log w_n = c0 + c1 x + c2 log x + c3 / x, so that beta = -c2 and log r = -c1 / _HEAD.
        # Five points for four coefficients leave one residual, which tests the form.
        x = n / _HEAD
        basis = np.stack([np.ones(5), x, np.log(x), 1 / x], axis=1)
        fitted = np.linalg.lstsq(basis, logs)[0]
        if np.abs(basis @ fitted - logs).max() < 2e-6:
            # A c1 this small is taken for a pure power law, which is then fitted again without it.
            self.log_radius = 0.0 if abs(fitted[1]) < 1e-4 else -fitted[1] / _HEAD
            if self.log_radius == 0:
                fitted[[0, 2, 3]] = np.linalg.lstsq(basis[:, [0, 2, 3]], logs)[0]
            # If the family of weights declares its exponent and the fit agrees, use the exact one.
            known = traits_of(weights).beta
            self.beta = known if known and abs(known + fitted[2]) < 1e-4 else round(-fitted[2], 8)
            density = (self.degrees > _HEAD // 2).sum() / (_HEAD // 2)  # the share that is allowed
            self._log_scale, self._correction = fitted[0] + np.log(density), fitted[3]
            return
        # The power law does not fit, so compare the slopes of log w_n at two places.
        early, late = (np.diff(logs) / np.diff(n))[[0, -1]]
        # A slope that still changes much, or that is positive and rising, is taken to diverge. One
        # that is negative and flattens, at weights already below e**-80 of the largest, is taken to
        # tend to 0.
        if abs(late - early) > 0.05 * max(1, abs(early) ** 0.5) or late > early > 0:
            self.log_radius = math.inf if late < early else -math.inf  # like 1 / n! or like n!
        elif 0.95 * early < late < 0 and logs[-1] < self.logs.max() - 80:
            self.log_radius = 0.0  # a stretched exponential, whose tail is negligible
        else:
            # Stay inside the radius that the last slope implies, by enough to damp the end of the
            # head by a further e**-100. The sums can then do without a tail.
            self.log_radius, self.tail_is_known = -late - 100 / _HEAD, False

    def log_tail(self, power: int, gap: float, first: float = _HEAD + 0.5) -> float:
        """Return the log of the sum of n**power w_n exp(t n) beyond n = `first`.

        The tilt t is log_radius - gap. The sum is replaced by an integral of the fitted form, so
        `first` lies halfway between two degrees (the midpoint rule). With n = first * e**y, the
        integrand is proportional to exp(exponent y - decay e**y) (1 + second e**-y).
        """
        start, decay = first / _HEAD, gap * first
        # There is no tail, or its factor exp(-gap n) is below e**-700 from the start.
        if self.beta == math.inf or decay > 700:
            return -math.inf
        exponent = power - self.beta + 1
        second = self._correction / start
        if gap == 0 and exponent >= 0:
            return math.inf
        if gap == 0:
            log_integral = math.log(-1 / exponent + second / (1 - exponent))
        else:
            from scipy.integrate import quad  # slow to import

            # The integrand is negligible beyond y = stop. Its main factor is largest at y = peak,
            # and is divided by its value there, exp(top), so that it cannot overflow.
            stop = math.log(800 + 4 * max(exponent, 0)) - math.log(decay)
            peak = math.log(max(exponent / decay, 1))
            top = exponent * peak - decay * math.exp(peak)

            def integrand(y: float) -> float:
                main = math.exp(exponent * y - math.exp(y + math.log(decay)) - top)
                return main * (1 + second * math.exp(-y))

            log_integral = top + math.log(quad(integrand, 0, stop, epsabs=0, limit=400)[0])
        return (
            self._log_scale
            + (power + 1) * math.log(_HEAD)
            + exponent * math.log(start)
            + log_integral
        )

    def log_sum(self, power: int, tilt: float, gap: float) -> float:
        """Return the log of the sum of n**power w_n exp(tilt n) over all degrees.

        `gap` is log_radius - tilt. It is passed separately because it can be far smaller than the
        rounding error of either.
        """
        terms = self.logs + tilt * self.degrees + power * self._log_degrees
        # SciPy's logsumexp is ten times slower, and this runs at the start of every job. Terms
        # below e**-60 of the largest would be lost in rounding, and are skipped.
        top = terms.max()
        head = top + np.log(np.exp(terms[terms > top - 60] - top).sum())
        return float(np.logaddexp(head, self.log_tail(power, gap)))

    def mean(self, tilt: float, gap: float) -> float:
        """Return the mean degree under the weights w_n exp(tilt n). `gap` is as in `log_sum`."""
        first = self.log_sum(1, tilt, gap)
        return (
            math.inf
            if first == math.inf
            else math.exp(min(first - self.log_sum(0, tilt, gap), 700))
        )
