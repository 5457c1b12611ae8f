"""The state of `sample`, as a checkpoint holds it beside the rows of measurements."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Self

import numpy as np
from jaxtyping import Bool, Float

from jaxgraphs.base.types import Stored
from jaxgraphs.chains.pilot import PilotState
from jaxgraphs.chains.warmup import WarmUpResult
from jaxgraphs.io.storage.records import As, Record, SavedGraphs
from jaxgraphs.observables.registry import DISTRIBUTIONS

# The names of the distributions, and of any counts of the draws on which their entries are defined.
AVERAGED = [
    *DISTRIBUTIONS,
    *filter(None, (d.properties.counted_as for d in DISTRIBUTIONS.values())),
]


@dataclass(frozen=True)
class Crossing(Record):
    """A multicanonical bias on one scalar, which carries the chains between phases."""

    name: Annotated[str, As("crossed_by")]
    steps: Annotated[int, As("crossing_steps")]  # that a chain takes to cross between the phases
    # The edges of the scalar's bins, and the rough law over them. The bias is 1 / probability.
    edges: Annotated[Float[np.ndarray, " edges"], As("crossing_edges")]
    log_probability: Annotated[Float[np.ndarray, " bins"], As("crossing_log_probability")]
    # How far apart the phases lay in each measured scalar, in the order of their names.
    contrasts: Annotated[Float[np.ndarray, " scalars"], As("crossing_contrasts")]
    # If False, all but one phase were found to weigh nothing, and the run stays in that one.
    is_taken: Annotated[bool, As("crossing_taken")] = True


@dataclass
class Walk(Record):
    """How the Metropolis chains are run, and how far they have got."""

    step: int  # the moves that each chain has attempted
    accepted: Float[np.ndarray, " chains"]  # how many of those were accepted
    warm_up: WarmUpResult
    starts: str | None = None  # their names, one on each line, or None if they are not known
    starts_differ: str | None = None  # how they differed in the pilot run
    crossing: Crossing | None = None

    def step_of(self, draws: int) -> int:
        """Return the step at which this many draws have been made."""
        return self.warm_up.burn_in + draws * self.warm_up.spacing


@dataclass
class Totals(Record):
    """What is accumulated over the draws, and not stored for each."""

    # Whether an integer has overflowed in each function, in the order of their names.
    overflowed: Bool[np.ndarray, "chains functions"] | None = None
    means: Annotated[dict[str, np.ndarray], As()] = field(default_factory=dict)  # of distributions

    def stored(self) -> Stored:
        return super().stored() | self.means

    @classmethod
    def is_in(cls, stored: Stored) -> bool:
        return True

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        means = {name: stored[name] for name in AVERAGED if name in stored}
        return replace(super().restored(stored), means=means)


@dataclass
class RunState(Record):
    """The whole state, once any pilot run has ended."""

    graphs: SavedGraphs | None = None
    totals: Totals = field(default_factory=Totals)
    walk: Walk | None = None  # None for exact draws

    @classmethod
    def is_in(cls, stored: Stored) -> bool:
        return not PilotState.is_in(stored)
