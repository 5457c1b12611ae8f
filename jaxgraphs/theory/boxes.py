"""The balls-in-boxes model: Omega(N, M), the sum of prod w_n over N degrees that add up to M."""

import numpy as np
from scipy.optimize import brentq

from jaxgraphs.theory.convolution import log_convolve


def tilt(log_weights: np.ndarray, mean: float) -> float:
    """The slope t for which w_n exp(t n) has the given mean, or is all but at its end."""
    degrees = np.flatnonzero(log_weights > -np.inf)
    if len(degrees) == 1:
        return 0.0
    values = log_weights[degrees]
    mean = np.clip(mean, degrees[0] + 1e-9, degrees[-1] - 1e-9)

    def excess(slope: float) -> float:
        tilted = values + slope * degrees
        odds = np.exp(np.maximum(tilted - tilted.max(), -700))
        return (odds * (degrees - mean)).sum() / odds.sum()

    reach = 1.0
    while excess(-reach) > 0 or excess(reach) < 0:
        reach *= 4
    return brentq(excess, -reach, reach, xtol=1e-3 / len(log_weights), maxiter=500)


class Boxes:
    """Omega for `boxes` and the sizes met in halving it, by the paper's doubling recursion.

    The least degree is taken out of every box and the rest divided by their common `unit`; what
    remains are `spare` balls. The weights are tilted and normalised into a law whose mean fits,
    which changes no probability. `row(n)[m]` is the log probability that n boxes hold m of them.
    Entries more than `depth` below that of the whole system are dropped.
    """

    def __init__(self, log_weights: np.ndarray, boxes: int, balls: int, depth: float) -> None:
        allowed, self._boxes = np.flatnonzero(log_weights > -np.inf), boxes
        self.least = int(allowed[0])
        self.unit = max(int(np.gcd.reduce(allowed - self.least)), 1)
        self.spare = (balls - boxes * self.least) // self.unit
        single = np.full(self.spare + 1, -np.inf)
        kept = log_weights[self.least :: self.unit][: self.spare + 1]
        single[: len(kept)] = kept
        slope = tilt(single, self.spare / boxes)
        single += slope * np.arange(self.spare + 1)
        norm = np.logaddexp.reduce(single)
        single -= norm

        # The whole system's probability is known only afterwards; it is rarely below e**-60.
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
        if boxes == 0:
            return np.where(np.arange(self.spare + 1) == 0, 0.0, -np.inf)
        if boxes not in self._rows:
            halves = self.row(boxes // 2), self.row(boxes - boxes // 2)
            self._rows[boxes] = log_convolve(*halves, self._floor)
        return self._rows[boxes]

    def law(self, length: int) -> np.ndarray:
        """The probability that a box holds 0 .. `length` - 1 balls."""
        logs = self.row(1) + self.row(self._boxes - 1)[::-1] - self.log_probability
        result = np.zeros(length)
        allowed = result[self.least :: self.unit][: len(logs)]
        allowed[:] = np.exp(logs[: len(allowed)])
        return result
