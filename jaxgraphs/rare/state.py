"""All that changes during a search."""

from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
from jaxtyping import Bool, Float, Float32, Int32
from scipy import sparse

from jaxgraphs.base.types import Data
from jaxgraphs.jobs.records import As, Chains, Record, Stored
from jaxgraphs.rare import estimation
from jaxgraphs.rare.estimation import REPLICAS, Stage
from jaxgraphs.rare.ladder import Ladder
from jaxgraphs.rare.questions import Report

_OF_A_LEG = ("bias", "visits", "flow", "flow_indices", "flow_rows")


@dataclass
class Phases(Record):
    boxes: Annotated[Float[np.ndarray, "2 phases watched"], As("phase_boxes")]
    values: Annotated[Float[np.ndarray, " phases"], As("phase_values")]  # of the observable


@dataclass
class StageState(Record):
    """What was seen under one bias. The first three are as in `assessment.Tallies`."""

    trips: np.ndarray
    unmixed: np.ndarray
    sums: np.ndarray
    arrivals: np.ndarray = field(default_factory=lambda: np.zeros(0))  # in each phase
    # Each move is tallied apart: time spent under one says nothing of the other's rates.
    legs: Annotated[list[Stage], As()] = field(default_factory=list)

    def with_legs(self, count: int) -> list[Stage]:
        """Those that have no tally yet are added."""
        while len(self.legs) < count:
            self.legs.append(estimation.empty_stage(self.legs[0].log_bias))
        return self.legs

    def stored(self) -> Stored:
        found = super().stored()
        for leg, (log_bias, visits, flow) in enumerate(self.legs):
            arrays = log_bias, visits, flow.data, flow.indices, flow.indptr
            found |= {f"{n}{leg or ''}": a for n, a in zip(_OF_A_LEG, arrays, strict=True)}
        return found

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        stage = super().restored(stored)
        while f"bias{(leg := len(stage.legs) or '')}" in stored:
            log_bias, visits, *flow = (stored[f"{name}{leg}"] for name in _OF_A_LEG)
            matrix = sparse.csr_array(tuple(flow), (REPLICAS, len(log_bias) ** 2))
            stage.legs.append(Stage(log_bias, visits, matrix))
        return stage


@dataclass
class SearchState(Record):
    sweeps: int
    chains: Chains
    typical_edges: Int32[Data, "chains links 2"]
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
    # Of exploring:
    sides_done: int = 0
    idle: int = 0  # sweeps with no new rung
    report: Annotated[Report | None, As("report_edges", "report_values")] = None
    # Of the stages:
    stage: int = 0
    left: int = 0  # of its sweeps
    farthest: np.ndarray = field(default_factory=lambda: np.zeros(0))  # as in `count_trips`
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
