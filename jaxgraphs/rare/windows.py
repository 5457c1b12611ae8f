"""Overlapping windows of bins, with replica exchange (Vogel, Li, Wuest and Landau, 2013).

A chain wanders over one window only, so the time that it needs to cross its range does not grow
with the depth of the tail. Each replica has a chain in every window, and the chains of neighbouring
windows exchange places when both graphs lie in the overlap.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from jaxgraphs.rare.sweeps import Bounds

REPLICAS = 32  # independent sets of chains. The jackknife's error is then itself good to an eighth.
# Explored bins from one window to the next, and the least if there are chains to spare. A window is
# twice as wide. Narrow ones are crossed sooner, but give graphs less freedom to relax.
STRIDE, _LEAST_STRIDE = 12, 8
WALL = 20  # the fall in log weight for each bin outside a window, which no chain climbs in practice
_LEAST_STRIDES = 3  # with fewer, two windows would overlap almost wholly, so one is used
_MOST_LINKS = 2**23  # in all chains, beyond those asked for: with their logs, about a gigabyte


class Windows(NamedTuple):
    """The first and the last bin of each window.

    Counts are kept by cell. A window has `width` cells: its bins, any spare ones, and one for NaN.
    The chains form groups, with one chain in each window. A group lies within one replica, and
    chains exchange windows only within their group.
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
        """The bin of each cell. The bin of undefined graphs comes after the last."""
        found = np.minimum(self.first[:, None] + np.arange(self.width), self.last[:, None])
        found[:, -1] = self.last[-1] + 1
        return found.ravel()

    def assign(self, least_chains: int) -> np.ndarray:
        """Return the first window of each chain. All windows get equally many chains."""
        copies = -(-least_chains // (REPLICAS * self.number))
        return np.arange(REPLICAS * self.number * copies) // REPLICAS % self.number

    def groups(self, chains: int) -> np.ndarray:
        """Return the group of each chain. Its replica is that number modulo `REPLICAS`."""
        chain = np.arange(chains)
        return chain // (REPLICAS * self.number) * REPLICAS + chain % REPLICAS

    def holders(self, window_of: np.ndarray) -> np.ndarray:
        """Return the chain of each group that is in each window, as [groups, windows]."""
        found = np.zeros((len(window_of) // self.number, self.number), int)
        found[self.groups(len(window_of)), window_of] = np.arange(len(window_of))
        return found

    def bounds(self, window_of: np.ndarray, leaps: np.ndarray, slope: ArrayLike = WALL) -> Bounds:
        """Return the bounds of each chain, given its window in `window_of`.

        `leaps` gives for each window the most steps between two tests of the bias.
        """
        return Bounds.of(
            len(window_of), self.first[window_of], self.last[window_of], slope, leaps[window_of]
        )

    def holds(self, windows: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Return whether each of `windows` holds the corresponding one of `bins`."""
        return (self.first[windows] <= bins) & (bins <= self.last[windows])

    def anchors(self, typical: int) -> np.ndarray:
        """Return for each bin the inner end of the innermost window that holds it, or `typical`."""
        bins = np.arange(self.last[-1] + 1)
        above = np.maximum(self.first[np.searchsorted(self.last, bins)], typical)
        below = np.minimum(self.last[np.searchsorted(self.first, bins, "right") - 1], typical)
        return np.where(bins > typical, above, below)

    def exchanged(self, window_of: np.ndarray, bins: np.ndarray, parity: int) -> np.ndarray:
        """Exchange the chains of the even or the odd pairs of windows. Returns each chain's window.

        All windows share one bias, so an exchange is accepted whenever both graphs fit.
        """
        chains, is_inside = self.holders(window_of), self.holds(window_of, bins)
        lower, upper = chains[:, parity:-1:2].ravel(), chains[:, parity + 1 :: 2].ravel()
        fit = self.holds(window_of[upper], bins[lower]) & self.holds(window_of[lower], bins[upper])
        fit, after = fit & is_inside[lower] & is_inside[upper], window_of.copy()
        after[lower[fit]], after[upper[fit]] = window_of[upper[fit]], window_of[lower[fit]]
        return after


def lay_out(cuts: np.ndarray, bins: int, chains: int, links: int) -> Windows:
    """Cut `bins` bins into windows, which begin and end at some of the bins `cuts`.

    Graphs were seen between any two of those, so no window is empty. Spare `chains` make the
    windows narrower, and a lack of memory makes them wider.

    A stride is the distance from one window to the next, and each window spans two. `links` is the
    size of one chain, which sets how many fit in memory.
    """
    strides = round((len(cuts) + 1) / STRIDE)
    if strides < _LEAST_STRIDES:
        return Windows.whole(bins)
    strides = max(strides, min(chains // REPLICAS + 1, len(cuts) // _LEAST_STRIDE))
    strides = min(strides, max(chains, _MOST_LINKS // max(links, 1)) // REPLICAS + 1)
    starts = np.r_[0, cuts[np.arange(1, strides) * len(cuts) // strides], bins]
    return Windows(starts[:-2], starts[2:] - 1)
