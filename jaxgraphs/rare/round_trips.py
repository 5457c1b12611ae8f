"""Count round trips, the usual sign that a multicanonical run has mixed.

`RoundTrips` follows each chain between the bins, through its exchanges of windows. A round trip to
a bin begins and ends at that bin's anchor, and reaches the bin or passes it. The anchor is the
inner end of the bin's window, or the typical bin if the window holds that. `arrivals` counts the
trips between whole phases.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Int

from jaxgraphs.io.storage.records import Record
from jaxgraphs.rare.tallies import Excursions

_NEVER = 2**30  # farther than any bin


def arrivals(paths: np.ndarray, latest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find each time that a chain enters a phase, having last been in another.

    `paths` is [chains, times], and holds a phase or -1 for none. `latest` is the last phase of each
    chain before that, or -1. Returns the phase of each arrival, and the new `latest`.
    """
    paths = np.column_stack([latest.astype(paths.dtype), paths])
    enters = (paths >= 0) & np.pad(
        paths[:, 1:] != paths[:, :-1], ((0, 0), (1, 0)), constant_values=1
    )
    chain, phase, latest = np.nonzero(enters)[0], paths[enters], latest.copy()
    latest[chain] = phase  # of repeated indices, the last is assigned
    return phase[1:][(np.diff(chain) == 0) & (np.diff(phase) != 0)], latest


@dataclass
class RoundTrips(Record):
    """Where each chain has been, in bins from the typical one: upwards, and then downwards."""

    farthest: Int[np.ndarray, "2 chains"]  # the farthest bin to which a trip is under way, or -1
    nearest: Int[np.ndarray, "2 chains"]  # the innermost bin since the chain was initialised
    travelled: Bool[np.ndarray, "2 chains"]  # it has been typical, or at a bin and at its anchor

    @classmethod
    def begin(cls, chains: int) -> Self:
        return cls(
            np.full((2, chains), -1), np.full((2, chains), _NEVER), np.zeros((2, chains), bool)
        )

    @property
    def unmixed(self) -> np.ndarray:
        """Whether each chain has yet to leave the region in which it began."""
        return ~(self.travelled[0] & self.travelled[1])

    def follow(self, sweep: Excursions, anchors: np.ndarray, typical: int) -> np.ndarray:
        """Follow the chains through a sweep, and return the trips completed to each bin.

        A chain counts at most one trip in a sweep, so this is a lower bound.

        `anchors` holds the anchor of each bin, and `typical` is the typical bin.
        """
        trips = np.zeros(len(anchors))
        for index, side in enumerate((1, -1)):
            outwards = side * (anchors[typical::side] - typical)
            trips[typical::side] += self._follow(
                index, outwards, *(np.asarray(each)[:, index] for each in sweep)
            )
        return trips

    def _follow(
        self,
        side: int,
        anchors: np.ndarray,
        least: np.ndarray,
        before: np.ndarray,
        since: np.ndarray,
    ) -> np.ndarray:
        """Do as `follow` does for one `side`: 0 is above the typical bin, and 1 below.

        All bins are counted outwards from the typical one. For each chain, `least` is its innermost
        bin in this sweep, and `before` and `since` are its outermost before and after its last
        visit there.
        """

        def unfinished(place: np.ndarray) -> np.ndarray:
            """Return the last bin whose anchor lies further in than `place`."""
            return np.maximum(np.searchsorted(anchors, place) - 1, 0)

        # A chain completes a trip to the bins above `begun`, up to `farthest`. It has reached them,
        # and has been at their anchors both in this sweep and before it.
        farthest, kept = np.maximum(self.farthest[side], before), unfinished(least)
        begun = np.maximum(kept, unfinished(self.nearest[side]))
        ends = [
            np.bincount(e[farthest > begun] + 1, minlength=len(anchors) + 1)
            for e in (begun, farthest)
        ]
        self.nearest[side] = np.minimum(self.nearest[side], least)
        self.farthest[side] = np.maximum(np.minimum(farthest, kept), since)
        self.travelled[side] |= anchors[np.maximum(farthest, since)] >= self.nearest[side]
        return np.cumsum(ends[0] - ends[1])[:-1]
