"""The state of a search for rare graphs, as a checkpoint holds it.

Each record has one owner, which alone changes it: `EngineState` the engine, `Examples` the search,
`Exploration` and `Production` the modules of those names, and `Carriers` the initialisation of the
windows. `Baseline` never changes. The names in `As` are those of the stored arrays.

A window is a range of bins to which some chains are held. A leap is a run of unbiased steps between
two tests of the bias, which is used if the observable is costly.
"""

from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
from jaxtyping import Bool, Float, Float32, Int, Int32, UInt32
from scipy import sparse

from jaxgraphs.base.types import Data, Stored
from jaxgraphs.io.storage.records import As, Record, SavedGraphs
from jaxgraphs.rare.density_of_states import DensityOfStates
from jaxgraphs.rare.engine import EngineState
from jaxgraphs.rare.output_bins import OutputBins
from jaxgraphs.rare.round_trips import RoundTrips
from jaxgraphs.rare.transition_matrix import TransitionCounts
from jaxgraphs.rare.windows import REPLICAS, Windows

_OF_COUNTS = ("bias", "visits", "flow", "flow_indices", "flow_rows", "cells")  # stored names
_Density = Annotated[DensityOfStates, As("ladder_edges", "ladder_logs")]


@dataclass(frozen=True)
class Phases(Record):
    """Phases that unbiased moves do not join. The bias must carry chains between them."""

    # As `phases.bounding_boxes` gives them, for the first few of the monitored scalars.
    boxes: Annotated[Float[np.ndarray, "2 phases scalars"], As("phase_boxes")]
    values: Annotated[Float[np.ndarray, " phases"], As("phase_values")]  # of the observable


@dataclass(frozen=True)
class Baseline(Record):
    """What a short run with no bias found."""

    typical_edges: Int32[np.ndarray, "explorers links 2"]  # its last graphs, of all hosts
    direct: np.ndarray  # its values of the collective variable
    converged: Annotated[bool, As("settled")]  # the chains began in equilibrium
    disagreement: Annotated[str, As("doubt")] = ""  # if not, the evidence
    refined: bool = False  # the collective variable is finer than the observable
    phases: Phases | None = None
    typical_noise: UInt32[np.ndarray, "explorers words"] | None = None
    deep: bool = False  # the graphs are trees with long paths

    def typical_bin(self, density: DensityOfStates) -> int:
        """Return the bin that holds the median of the unbiased run."""
        return int(density.locate(np.nanmedian(self.direct)))


@dataclass
class Examples(Record):
    """Graphs that the search has seen, about one for each bin."""

    edges: Annotated[Int32[Data, "examples links 2"], As("kept_edges")]
    values: Annotated[Float32[np.ndarray, " examples"], As("kept_values")]
    overflowed: Bool[np.ndarray, " observables"] | None = None  # on any graph that was measured
    noise: Annotated[UInt32[Data, "examples words"] | None, As("kept_noise")] = None


@dataclass
class Exploration(Record):
    """The search while it extends its bins into the tails."""

    density: _Density
    reached: Float[np.ndarray, "2"]  # the least and the greatest value that was seen
    leaps: np.ndarray = field(default_factory=lambda: np.ones(1))  # the most steps in one leap
    sides_done: int = 0  # the lower tail comes first
    idle: int = 0  # sweeps since the last new bin
    reopened: int = 0  # how often production has gone back to exploring

    @classmethod
    def is_in(cls, stored: Stored) -> bool:
        return not Production.is_in(stored)


@dataclass
class Carriers(SavedGraphs):
    """The graphs that travel through the windows to initialise them."""

    edges: Annotated[Int32[Data, "carriers links 2"], As("sower_edges")]
    degrees: Annotated[Int32[Data, "carriers nodes"], As("sower_degrees")]
    noise: Annotated[UInt32[Data, "carriers words"] | None, As("sower_noise")] = field(
        default=None, kw_only=True
    )
    done: Annotated[np.ndarray, As("sown")]  # the windows that each has passed
    waited: np.ndarray  # the sweeps since its last one


@dataclass
class Stage(Record):
    """What production saw under one bias. The first three are as in `bin_estimates.Tallies`."""

    trips: np.ndarray
    unmixed: np.ndarray
    sums: np.ndarray
    arrivals: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of chains, in each phase
    # [windows, 2]: the attempts that were likely to be accepted, and all attempts.
    acceptance: np.ndarray = field(default_factory=lambda: np.zeros((1, 2)))
    # One for each part of a sweep, since time under one move says nothing of the other's rates.
    counts: Annotated[list[TransitionCounts], As()] = field(default_factory=list)

    @property
    def has_begun(self) -> bool:
        return any(each.visits.any() for each in self.counts)

    def stored(self) -> Stored:
        found = super().stored()
        for part, (log_bias, visits, flow, bins) in enumerate(self.counts):
            arrays = log_bias, visits, flow.data, flow.indices, flow.indptr, bins
            found |= {f"{n}{part or ''}": a for n, a in zip(_OF_COUNTS, arrays, strict=True)}
        return found

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        stage = super().restored(stored)
        while f"bias{(part := len(stage.counts) or '')}" in stored:
            log_bias, visits, *flow, bins = (stored[f"{name}{part}"] for name in _OF_COUNTS)
            # The first window ends with the highest bin, that of undefined graphs. So `argmax`
            # gives the width of a window, less one.
            matrix = sparse.csr_array(tuple(flow), (REPLICAS, len(bins) * (bins.argmax() + 1)))
            stage.counts.append(TransitionCounts(log_bias, visits, matrix, bins))
        return stage


@dataclass
class Production(Record):
    """The search while it samples fixed bins, in stages that each improve the bias."""

    output: Annotated[OutputBins, As("report_edges", "report_values")]
    windows: Annotated[Windows, As("window_first", "window_last")]
    density: _Density
    reached: Float[np.ndarray, "2"]  # as exploring left it
    leaps: np.ndarray = field(default_factory=lambda: np.ones(1))  # for each window
    explored_edges: Annotated[np.ndarray | None, As("rungs")] = None  # to explore on from
    reopened: int = 0
    stage: int = 0
    left: int = 0  # sweeps of the present stage
    work: float = 0  # done so far, in full sweeps
    shares: Float[np.ndarray, "parts windows"] | None = None  # of a full sweep, if not all of it
    window_of: Annotated[Int[np.ndarray, " chains"], As("seats")] = field(
        default_factory=lambda: np.zeros(0, int)
    )
    phase: np.ndarray = field(default_factory=lambda: np.zeros(0))  # each chain's latest, or -1
    round_trips: RoundTrips | None = None
    carriers: Carriers | None = None
    stages: Annotated[dict[int, Stage], As()] = field(default_factory=dict)  # the last few

    def stored(self) -> Stored:
        found = super().stored()
        for number, stage in self.stages.items():
            found |= {f"{name}_{number}": array for name, array in stage.stored().items()}
        return found

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        state = super().restored(stored)
        for number in range(state.stage + 1):
            suffix = f"_{number}"
            if own := {n.removesuffix(suffix): a for n, a in stored.items() if n.endswith(suffix)}:
                state.stages[number] = Stage.restored(own)
        return state


@dataclass
class SearchState(Record):
    """The whole state. It has either an `exploration` or a `production`."""

    engine: EngineState
    baseline: Baseline
    examples: Examples
    exploration: Exploration | None = None
    production: Production | None = None
