"""Where each graph has been, whichever windows it was traded into.

A round trip to a bin begins and ends at its anchor, and reaches that bin or passes it. With one
window every anchor is the typical bin.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Int

from jaxgraphs.base.types import Stored
from jaxgraphs.io.storage.records import Record
from jaxgraphs.rare.tallies import Excursions

_NEVER = 2**30


@dataclass
class Journeys(Record):
    """In bins from the typical one, upwards and then downwards."""

    farthest: Int[np.ndarray, "2 chains"]  # to which a trip is under way
    nearest: Int[np.ndarray, "2 chains"]  # since the graph was seeded
    travelled: Bool[np.ndarray, "2 chains"]  # it has been typical, or at a bin and at its anchor

    @classmethod
    def unmade(cls, chains: int) -> Self:
        return cls(
            np.full((2, chains), -1), np.full((2, chains), _NEVER), np.zeros((2, chains), bool)
        )

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        """Formats 1 and 2 have only `farthest`: negative until a chain has been typical."""
        home = stored["farthest"] >= 0
        return super().restored({"nearest": np.where(home, 0, _NEVER), "travelled": home} | stored)

    @property
    def unmixed(self) -> np.ndarray:
        return ~(self.travelled[0] & self.travelled[1])

    def follow(self, sweep: Excursions, anchors: np.ndarray, home: int) -> np.ndarray:
        """The trips completed to each bin. A sweep counts one a chain at most: a lower bound."""
        trips = np.zeros(len(anchors))
        for index, side in enumerate((1, -1)):
            outwards = side * (anchors[home::side] - home)
            trips[home::side] += self._follow(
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
        def unfinished(place: np.ndarray) -> np.ndarray:
            """The last bin whose anchor lies further in than `place`."""
            return np.maximum(np.searchsorted(anchors, place) - 1, 0)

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
