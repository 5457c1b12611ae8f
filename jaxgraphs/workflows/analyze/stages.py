"""The stages of a comparison with a null model, each of which a checkpoint can resume.

The null's weights are fitted if it has any, and its graphs are drawn and then measured. Last, the
rare-event sampler may refine the p-values that are only bounds.
"""

import json
import math
import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxgraphs import rare, weights
from jaxgraphs.base.types import Key
from jaxgraphs.chains import caveats
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.chains.job import Job, OutOfTime
from jaxgraphs.chains.nesting import InnerJob, Nested
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.records import SavedGraphs
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.observables import catalogue
from jaxgraphs.workflows.analyze import nulls
from jaxgraphs.workflows.analyze.curves import Curves
from jaxgraphs.workflows.analyze.nulls import Null
from jaxgraphs.workflows.comparison import Table

_BATCH = 32  # graphs that are measured at a time, which bounds the memory


class Plan(NamedTuple):
    """What is to be done with each observable."""

    most: dict[str, int]  # the most null graphs to measure it on, if that is limited
    handed: list[str]  # those that go to the rare-event sampler
    effort: float  # of that sampler


@dataclass
class ComparisonState(Nested):
    """What the finished stages have found. The inner job fits the weights or draws the graphs."""

    log_weights: Float[np.ndarray, " degrees"] | None = None
    misfit: str = ""  # why those weights miss their target
    graphs: SavedGraphs | None = None
    evidence: str = ""  # that the graphs are not in equilibrium
    measured: int = 0  # the number of graphs so far
    samples: Float[np.ndarray, "observables chains"] | None = None
    overflowed: Bool[np.ndarray, " observables"] | None = None
    tails: str = "{}"  # JSON: for each observable, log10 p, its error and any notes
    curves: Curves | None = None


class Comparison:
    """A comparison of the network `graph`, whose values are in `table`, with the `null` model."""

    def __init__(self, key: Key, graph: Graphs, null: Null, table: Table, job: Job) -> None:
        self.key, self.null, self.table, self._outer = key, null, table, job
        self._job = InnerJob(job, job.recovered(ComparisonState) or ComparisonState())
        self.graph, self.notes = graph, list[str]()
        self.diagnostics: list[Diagnostic] = []
        self.state.curves = self.state.curves or Curves.of(graph, table)

    @property
    def state(self) -> ComparisonState:
        return self._job.state

    def _fit(self) -> None:
        if self.state.log_weights is None:
            logs, misfit = nulls.fitted_log_weights(self.key, self.null.spec, self.graph, self._job)
            self._job = self._job.followed(log_weights=logs, misfit=misfit)
        assert self.state.log_weights is not None
        spec = self.null.spec.with_weights(weights.table(self.state.log_weights, log=True))
        self.null = replace(self.null, spec=spec)

    def _measure(self, most: dict[str, int]) -> None:
        """Measure the null graphs, and compare with all that were measured in time."""
        state, job, table = self.state, self._job, self.table
        assert state.graphs and state.samples is not None and state.overflowed is not None
        assert state.curves
        spec = self.null.spec
        graphs = state.graphs.restore(spec)
        self.diagnostics += caveats.on_capacity(spec, np.asarray(graphs.degrees).sum(1).max() / 2)
        self.diagnostics += caveats.on_terms(spec, graphs, Climber(job))
        table.samples, table.overflowed = state.samples, state.overflowed
        job.progress.stage("measuring", len(graphs) - state.measured, "graphs")
        try:
            while state.measured < len(graphs):
                job.tick()
                batch = self.null.renumbered(graphs[state.measured : state.measured + _BATCH])
                with job.working(len(batch)):
                    distances = table.measure(batch, state.measured, most)
                    state.curves.add(self.graph, batch, 1 + state.measured, distances)
                state.measured += len(batch)
        finally:
            table.compare_with(list(table.samples))

    def _tail(self, name: str, effort: float) -> tuple[float, float, list[str], bool]:
        """Return log10 p by `rare.probability`, its error, any notes, and whether time ran out."""
        row, function, null = self.table.rows[name], self.table.functions[name], self.null
        if catalogue.takes_key(function) or catalogue.estimate_of(function, null.spec.template):
            note = "is measured with random noise, so the rare-event sampler cannot find its p."
            return math.nan, math.nan, [f"{name} {note}"], False
        self._outer.tick()
        self._outer.release()
        self._outer.progress.stage(f"the tail of {name}")
        above, left = row.value > row.null_mean, self._outer.deadline - time.monotonic()
        tail = rare.probability(
            self.key,
            Ensemble(null.spec),
            null.on_members(function),
            at_most=None if above else row.value,
            at_least=row.value if above else None,
            error=0.3,
            effort=effort,
            max_time=max(left, 1e-3) if left < math.inf else None,
            progress=False,
        )
        notes = reporting.messages(reporting.from_attributes(tail.dataset.attrs))
        # The p-value is two-sided, so it is twice the tail's probability, and at most 1.
        log10_p = min(tail.log10 + math.log10(2), 0)
        return log10_p, tail.log10_error, notes, bool(tail.dataset.attrs["cut_short"])

    def run(self, plan: Plan) -> None:
        """Make the stages that are still missing, and fill in the table."""
        if self.null.fitted:
            self._fit()
        if nulls.needs_swaps(spec := self.null.spec):
            self.notes += reporting.messages(
                caveats.on_ergodicity(spec, "auto", "The chains of the null")
            )
        if self.state.graphs is None:
            graphs, evidence = nulls.draw(self.key, spec, self.table.samples.shape[1], self._job)
            self._job = self._job.followed(
                graphs=SavedGraphs.of(graphs),
                evidence=evidence,
                samples=self.table.samples,
                overflowed=self.table.overflowed,
            )
        self._measure(plan.most)
        tails = json.loads(self.state.tails)
        for name, row in self.table.rows.items():
            if name in plan.handed and row.p_is_bound:
                tails[name] = tails.get(name) or self._tail(name, plan.effort)
                row.log10_p, row.log10_p_error, notes, is_cut_short = tails[name]
                self.notes += notes
                if is_cut_short:
                    raise OutOfTime
                self._job = self._job.followed(tails=json.dumps(tails))
