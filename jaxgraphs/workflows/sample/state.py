"""All that changes while `sample` runs, apart from its rows of measurements."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgraphs.base.types import Data, Stored
from jaxgraphs.io.storage.records import As, Chains, Record
from jaxgraphs.observables.entries import DISTRIBUTIONS


@dataclass(frozen=True)
class Pace(Record):
    burn_in: int
    spacing: int
    settled: bool  # False if the pilot gave up


@dataclass
class PilotState(Record):
    step: Annotated[int, As("pilot_step")]
    spacing: Annotated[int, As("pilot_spacing")]
    chains: Chains
    # The step and the spacing since which the starts are steady but apart, or zeros. A pilot that
    # was saved without them had other starts.
    steady: Annotated[Int[np.ndarray, "2"] | None, As("pilot_steady")] = None
    has_climbs: Annotated[bool, As("pilot_climbs")] = False  # among its starts, if there are any


@dataclass(frozen=True)
class Crossing(Record):
    """The chains take detours under a bias on one scalar, which carries them between phases."""

    name: Annotated[str, As("crossed_by")]
    steps: Annotated[int, As("crossing_steps")]  # that a crossing takes
    edges: Annotated[Float[np.ndarray, " edges"], As("crossing_edges")]
    log_probability: Annotated[Float[np.ndarray, " bins"], As("crossing_log_probability")]
    # How far apart the phases lay in each measured scalar, in the order of their names.
    contrasts: Annotated[Float[np.ndarray, " scalars"], As("crossing_contrasts")]
    # If not, all but one phase were found to weigh nothing, and the run stays in that one.
    is_taken: Annotated[bool, As("crossing_taken")] = True


@dataclass
class Walk(Record):
    step: int
    accepted: Float[Data, " chains"]
    pace: Pace
    starts: str | None = None  # one a line; None if they were not recorded
    starts_differ: str | None = None  # how, in the pilot run
    crossing: Crossing | None = None
    watches_links: bool = False  # the rows hold the link weight, as those of older files do not


@dataclass
class Totals(Record):
    overflowed: Bool[np.ndarray, "chains functions"] | None = None  # in the order of their names
    means: Annotated[dict[str, np.ndarray], As()] = field(default_factory=dict)  # of distributions

    def stored(self) -> Stored:
        return super().stored() | self.means

    @classmethod
    def is_in(cls, stored: Stored) -> bool:
        return True

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        means = {name: stored[name] for name in DISTRIBUTIONS if name in stored}
        return replace(super().restored(stored), means=means)


@dataclass
class RunState(Record):
    chains: Chains | None = None
    totals: Totals = field(default_factory=Totals)
    walk: Walk | None = None  # None for exact draws

    @classmethod
    def is_in(cls, stored: Stored) -> bool:
        return not PilotState.is_in(stored)
