"""Overlapping stretches of the ladder. Each replica has a chain in each, and neighbours trade.

A chain wanders over one window only, so the time to cross it does not grow with the depth.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from jaxgraphs.rare.walkers import Orders

REPLICAS = 32
STRIDE = 12  # rungs from one window to the next. Each is twice as wide.
WALL = 20  # the fall in log weight for each bin outside a window
_LEAST_STRIDE = 8  # where there are chains to spare
_LEAST_STRIDES = 3  # a shorter ladder is one window
_MOST_LINKS = 2**23  # in all chains, beyond those asked for: with their logs, about a gigabyte


class Windows(NamedTuple):
    """The first and the last bin of each.

    Tallies are kept by cell. A window has `width` cells: its bins, any spare, and one for NaN.
    Chain c begins in window c // 32 % count. It trades only with those that began in the same
    replica and in the same run of `count` windows.
    """

    first: Int[np.ndarray, " windows"]
    last: Int[np.ndarray, " windows"]

    @classmethod
    def whole(cls, bins: int) -> "Windows":
        return cls(np.array([0]), np.array([bins - 1]))

    @property
    def number(self) -> int:
        return len(self.first)

    @property
    def width(self) -> int:
        return int((self.last - self.first).max()) + 2

    @property
    def bins(self) -> np.ndarray:
        """Of each cell. That of undefined graphs follows the ladder's last."""
        found = np.minimum(self.first[:, None] + np.arange(self.width), self.last[:, None])
        found[:, -1] = self.last[-1] + 1
        return found.ravel()

    def seats(self, least_chains: int) -> np.ndarray:
        """The window of each chain, at first. All have equally many."""
        copies = -(-least_chains // (REPLICAS * self.number))
        return np.arange(REPLICAS * self.number * copies) // REPLICAS % self.number

    def turns(self, chains: int) -> np.ndarray:
        """Each chain's number among those that begin in its window."""
        chain = np.arange(chains)
        return chain // (REPLICAS * self.number) * REPLICAS + chain % REPLICAS

    def holders(self, seats: np.ndarray) -> np.ndarray:
        """[turns, windows]: the chain that has each seat."""
        found = np.zeros((len(seats) // self.number, self.number), int)
        found[self.turns(len(seats)), seats] = np.arange(len(seats))
        return found

    def orders(self, seats: np.ndarray, leaps: np.ndarray, slope: ArrayLike = WALL) -> Orders:
        return Orders.of(len(seats), self.first[seats], self.last[seats], slope, leaps[seats])

    def holds(self, windows: np.ndarray, bins: np.ndarray) -> np.ndarray:
        return (self.first[windows] <= bins) & (bins <= self.last[windows])

    def anchors(self, home: int) -> np.ndarray:
        """For each bin: `home`, or else the inner end of the innermost window that holds it."""
        bins = np.arange(self.last[-1] + 1)
        above = np.maximum(self.first[np.searchsorted(self.last, bins)], home)
        below = np.minimum(self.last[np.searchsorted(self.first, bins, "right") - 1], home)
        return np.where(bins > home, above, below)

    def traded(self, seats: np.ndarray, bins: np.ndarray, parity: int) -> np.ndarray:
        """All windows share one bias, so a trade is accepted whenever both graphs fit."""
        chains, is_inside = self.holders(seats), self.holds(seats, bins)
        lower, upper = chains[:, parity:-1:2].ravel(), chains[:, parity + 1 :: 2].ravel()
        fit = self.holds(seats[upper], bins[lower]) & self.holds(seats[lower], bins[upper])
        fit, after = fit & is_inside[lower] & is_inside[upper], seats.copy()
        after[lower[fit]], after[upper[fit]] = seats[upper[fit]], seats[lower[fit]]
        return after


def lay_out(rungs: np.ndarray, bins: int, chains: int, links: int) -> Windows:
    """`rungs` are the bins that begin at one. Graphs were seen between them, so no window is void.

    Spare `chains` make the windows narrower, and a lack of memory makes them wider.
    """
    strides = round((len(rungs) + 1) / STRIDE)
    if strides < _LEAST_STRIDES:
        return Windows.whole(bins)
    strides = max(strides, min(chains // REPLICAS + 1, len(rungs) // _LEAST_STRIDE))
    strides = min(strides, max(chains, _MOST_LINKS // max(links, 1)) // REPLICAS + 1)
    starts = np.r_[0, rungs[np.arange(1, strides) * len(rungs) // strides], bins]
    return Windows(starts[:-2], starts[2:] - 1)
