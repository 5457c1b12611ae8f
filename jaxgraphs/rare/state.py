"""All that changes during a search."""

from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
from jaxtyping import Bool, Float, Float32, Int32
from scipy import sparse

from jaxgraphs.base.types import Data, Stored
from jaxgraphs.io.storage.records import As, Chains, Record
from jaxgraphs.rare.density_of_states import Ladder
from jaxgraphs.rare.questions import Report
from jaxgraphs.rare.round_trips import Journeys
from jaxgraphs.rare.transition_matrix import Stage
from jaxgraphs.rare.windows import REPLICAS, Windows

_OF_A_LEG = ("bias", "visits", "flow", "flow_indices", "flow_rows", "cells")


@dataclass
class Phases(Record):
    boxes: Annotated[Float[np.ndarray, "2 phases watched"], As("phase_boxes")]
    values: Annotated[Float[np.ndarray, " phases"], As("phase_values")]  # of the observable


@dataclass
class Sowers(Chains):
    """The graphs that seed the windows."""

    edges: Annotated[Int32[Data, "sowers links 2"], As("sower_edges")]
    degrees: Annotated[Int32[Data, "sowers nodes"], As("sower_degrees")]
    sown: np.ndarray  # windows
    waited: np.ndarray  # sweeps, since the last


@dataclass
class StageState(Record):
    """What was seen under one bias. The first three are as in `assessment.Tallies`."""

    trips: np.ndarray
    unmixed: np.ndarray
    sums: np.ndarray
    arrivals: np.ndarray = field(default_factory=lambda: np.zeros(0))  # in each phase
    acceptance: np.ndarray = field(default_factory=lambda: np.zeros((1, 2)))  # of each window
    # Each move is tallied apart: time spent under one says nothing of the other's rates.
    legs: Annotated[list[Stage], As()] = field(default_factory=list)

    @property
    def has_begun(self) -> bool:
        return bool(self.legs[0].visits.any())

    def with_legs(self, count: int) -> list[Stage]:
        """Those that have no tally yet are added."""
        while len(self.legs) < count:
            first = self.legs[0]
            self.legs.append(
                first._replace(visits=0 * first.visits, flow=sparse.csr_array(first.flow.shape))
            )
        return self.legs

    def stored(self) -> Stored:
        found = super().stored()
        for leg, (log_bias, visits, flow, bins) in enumerate(self.legs):
            arrays = log_bias, visits, flow.data, flow.indices, flow.indptr, bins
            found |= {f"{n}{leg or ''}": a for n, a in zip(_OF_A_LEG, arrays, strict=True)}
        return found

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        """Formats 1 and 2 have one window, whose cells are the bins."""
        stage = super().restored(stored)
        while f"bias{(leg := len(stage.legs) or '')}" in stored:
            log_bias, visits, *flow = (stored[f"{name}{leg}"] for name in _OF_A_LEG[:-1])
            bins = stored.get(f"cells{leg}", np.arange(len(log_bias)))
            matrix = sparse.csr_array(tuple(flow), (REPLICAS, len(bins) * (bins.argmax() + 1)))
            stage.legs.append(Stage(log_bias, visits, matrix, bins))
        return stage


@dataclass
class SearchState(Record):
    sweeps: int
    chains: Chains
    typical_edges: Int32[Data, "first_chains links 2"]
    direct: np.ndarray  # values of the coordinate with no bias
    reached: Float[np.ndarray, "2"]  # its least and greatest value
    kept_edges: Int32[Data, "examples links 2"]
    kept_values: Float32[np.ndarray, " examples"]
    ladder: Annotated[Ladder, As("ladder_edges", "ladder_logs")]
    settled: bool  # the chains began in equilibrium
    doubt: str = ""  # why not
    refined: bool = False  # as of the coordinate
    phases: Phases | None = None
    overflowed: Bool[np.ndarray, " observables"] | None = None
    most_links: int = 0  # that a chain was seen with, if they fluctuate
    moves: int = 0
    leaps: np.ndarray = field(default_factory=lambda: np.ones(1))  # the longest, in each window
    # Of exploring:
    sides_done: int = 0
    idle: int = 0  # sweeps with no new rung
    report: Annotated[Report | None, As("report_edges", "report_values")] = None
    rungs: np.ndarray | None = None  # the edges that it laid, while it may have to go on from them
    reopened: int = 0  # times that it did
    # Of the stages:
    stage: int = 0
    left: int = 0  # of its sweeps
    work: float = 0  # in full sweeps
    sowers: Sowers | None = None
    windows: Annotated[Windows | None, As("window_first", "window_last")] = None
    seats: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # each chain's window
    shares: Float[np.ndarray, "legs windows"] | None = None  # of a sweep, that each takes
    journeys: Journeys | None = None
    phase: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the latest of each chain
    stages: Annotated[dict[int, StageState], As()] = field(default_factory=dict)  # the last few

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
                state.stages[number] = StageState.restored(own)
        return state

    def upgrade(self) -> None:
        """Formats 1 and 2 have one window. Their moves were others, so their last stage ends."""
        if self.report and not self.windows:
            self.windows, self.left = Windows.whole(len(self.ladder.log_probability)), 0
            self.seats = np.zeros(len(self.chains.edges), int)
            if self.stage in self.stages and not self.stages[self.stage].has_begun:
                del self.stages[self.stage]
