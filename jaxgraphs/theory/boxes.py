"""The partition function of the balls-in-boxes model (Bialas, Burda and Johnston, 1997).

The boxes are nodes and the balls are link ends. A box with n balls is a node of degree n, and has
the weight w_n. Omega(N, M) is the sum of prod w_n over all sequences of N degrees that add up to M.
Its "row" for N boxes, which holds its values for all M, is the convolution of the rows for two
halves of the boxes, so it takes O(log N) convolutions. This is the doubling recursion of Burda,
Correia and Krzywicki (2001).

Throughout, `log_weights` holds log w_n indexed by n, with -inf for a forbidden degree.
"""

import numpy as np
from scipy.optimize import brentq

from jaxgraphs.theory.convolution import log_convolve


def tilt(log_weights: np.ndarray, mean: float) -> float:
    """Return the slope t for which the distribution w_n exp(t n) has the given mean.

    A mean at or beyond an end of the allowed degrees is replaced by one just inside that end.
    """
    degrees = np.flatnonzero(log_weights > -np.inf)
    if len(degrees) == 1:
        return 0.0
    values = log_weights[degrees]
    mean = np.clip(mean, degrees[0] + 1e-9, degrees[-1] - 1e-9)

    def excess(slope: float) -> float:
        tilted = values + slope * degrees
        odds = np.exp(np.maximum(tilted - tilted.max(), -700))
        return (odds * (degrees - mean)).sum() / odds.sum()

    # Widen the bracket until it holds the root.
    reach = 1.0
    while excess(-reach) > 0 or excess(reach) < 0:
        reach *= 4
    return brentq(excess, -reach, reach, xtol=1e-3 / len(log_weights), maxiter=500)


class Boxes:
    """Omega for `boxes` boxes and up to `balls` balls, with the rows that halving them needs.

    The weights are tilted, or multiplied by exp(t n), and normalised into a distribution whose mean
    is `balls` / `boxes`. That changes no probability at a fixed total, and keeps the numbers in
    range. A row is then the distribution of the total of independent boxes. Its entries are dropped
    only if their logarithm is more than `depth` below `log_probability`.

    Attributes:
        least: the least allowed degree, which is taken out of every box.
        unit: the greatest common divisor of what then remains of the allowed degrees.
        spare: the number of balls that remain, in that unit.
        log_probability: the log probability that all boxes together hold exactly `spare`.
        log_omega: log Omega(boxes, balls) for the original weights.
    """

    def __init__(self, log_weights: np.ndarray, boxes: int, balls: int, depth: float) -> None:
        self._boxes = boxes
        allowed = np.flatnonzero(log_weights > -np.inf)
        self.least = int(allowed[0])
        self.unit = max(int(np.gcd.reduce(allowed - self.least)), 1)
        self.spare = (balls - boxes * self.least) // self.unit
        # The row of one box, indexed by its number of spare balls.
        single = np.full(self.spare + 1, -np.inf)
        kept = log_weights[self.least :: self.unit][: self.spare + 1]
        single[: len(kept)] = kept
        slope = tilt(single, self.spare / boxes)
        single += slope * np.arange(self.spare + 1)
        norm = np.logaddexp.reduce(single)
        single -= norm

        # The floor depends on the whole system's probability, which is known only afterwards. It is
        # rarely below e**-60, so assume that, and start again if it is.
        margin = 60.0
        while True:
            self._floor = -depth - margin
            self._rows = {1: np.where(single < self._floor, -np.inf, single)}
            self.log_probability = self.row(boxes)[self.spare]
            if self.log_probability > -margin:
                break
            margin *= 4
        self.log_omega = self.log_probability + boxes * norm - slope * self.spare

    def row(self, boxes: int) -> np.ndarray:
        """Return the log probability that this many boxes hold m spare balls, for each m."""
        if boxes == 0:
            return np.where(np.arange(self.spare + 1) == 0, 0.0, -np.inf)
        if boxes not in self._rows:
            halves = self.row(boxes // 2), self.row(boxes - boxes // 2)
            self._rows[boxes] = log_convolve(*halves, self._floor)
        return self._rows[boxes]

    def law(self, length: int) -> np.ndarray:
        """Return the probability that one box holds 0 .. `length` - 1 balls, given the total."""
        logs = self.row(1) + self.row(self._boxes - 1)[::-1] - self.log_probability
        result = np.zeros(length)
        allowed = result[self.least :: self.unit][: len(logs)]
        allowed[:] = np.exp(logs[: len(allowed)])
        return result
