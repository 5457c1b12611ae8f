"""One point of a scan: its run, and the few numbers that are kept of it."""

import hashlib
import json
import math
from dataclasses import dataclass, field

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxgraphs.base.types import Key
from jaxgraphs.ensembles.ensemble import Ensemble
from jaxgraphs.families import scores
from jaxgraphs.families.family import Family, Impossible, Values
from jaxgraphs.graphs import Graphs
from jaxgraphs.observables.entries import DISTRIBUTIONS, Observables
from jaxgraphs.runs import outcome, recording, request, summaries
from jaxgraphs.runs.request import Metropolis, Request
from jaxgraphs.runs.run import Run
from jaxgraphs.scans.state import PointJob
from jaxgraphs.stats import estimates


@dataclass
class Outcome:
    """In plain lists and numbers, as a checkpoint holds it."""

    fingerprint: str = ""  # of its settings; "" for an impossible point
    warnings: list[str] = field(default_factory=list)
    about: dict[str, str] = field(default_factory=dict)
    scalars: dict[str, dict[str, float]] = field(default_factory=dict)  # by observable and column
    slopes: dict[str, dict[str, list[float]]] = field(default_factory=dict)  # with their errors
    arrays: dict[str, dict] = field(default_factory=dict)  # as `Dataset.to_dict` gives them


def _digest(content: object) -> bytes:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).digest()


def fingerprint(asked: Request) -> str:
    return _digest(asked.settings).hex()[:12]


def _slope(trace: np.ndarray, score: np.ndarray, exact: bool) -> tuple[float, float, bool]:
    """A covariance over [chains, draws], its error, and whether a few graphs carry it."""
    defined = np.isfinite(trace)
    if defined.sum() < 2 or not np.isfinite(score).all():
        return math.nan, math.nan, False
    first, second = (np.where(defined, each - each[defined].mean(), 0) for each in (trace, score))

    def units(values: np.ndarray) -> np.ndarray:
        return (values.ravel() if exact else values.mean(axis=1)) / defined.mean()

    products = units(first * second)
    mean, error = estimates.mean_and_error(products)
    if len(products) > 1:  # the means were taken from the same graphs
        mean += (units(first) * units(second)).mean() / (len(products) - 1)
    return float(mean), float(error), bool(estimates.carriers(products) < np.inf)


@dataclass(frozen=True)
class Plan:
    """What all points share."""

    key: Key
    family: Family
    continuous: list[str]
    chains: int
    draws: int
    measure: Observables | None
    times: ArrayLike | None
    method: str
    metropolis: Metropolis

    def request(self, values: Values) -> Request:
        """A point's key depends on its values, and not on the rest of the grid."""
        spec, key, measure = self.family.at(values), self.key, self.measure
        for word in np.frombuffer(_digest(dict(values))[:8], "<u4"):
            key = jax.random.fold_in(key, word)
        if measure is None:
            usual = recording.defaults(spec, self.metropolis.swaps)
            measure = {name: each for name, each in usual.items() if name not in DISTRIBUTIONS}
        sizes = (self.chains, self.draws)
        try:
            return request.check(
                key, Ensemble(spec), *sizes, measure, self.times, self.method, self.metropolis, 1
            )
        except ValueError as error:
            raise Impossible(str(error)) from error

    def _derivatives(self, values: Values, asked: Request, notes: list[str]) -> dict:
        found = {}
        for name in self.continuous:
            try:
                (slope,) = scores.derivatives(self.family, values, [name], asked.spec)
            except scores.NoSlope as error:
                notes.append(f"{error} So there are no slopes in it.")
                continue
            if not scores.is_flat(slope):  # else it acts in steps, as through a number of links
                found[name] = slope
        return found

    def run(self, values: Values, asked: Request, job: PointJob) -> Outcome:
        found = Outcome(fingerprint(asked))
        slopes = self._derivatives(values, asked, found.warnings)

        def score(graphs: Graphs) -> None:
            job.scores.append(scores.scores(asked.spec, [*slopes.values()], graphs)[: self.chains])

        (run := Run(asked, job, score)).complete()
        draws = outcome.assemble(run)
        summary = summaries.summary(draws)
        found.warnings += summary.attrs["warnings"]
        found.about = {"ensemble": repr(asked.spec), "seed": str(asked.settings["seed"])}
        found.about |= {name: draws.attrs[name] for name in ("method", "phase")}
        for place, name in enumerate(summary["observable"].values.tolist()):
            found.scalars[name] = {str(c): float(v.values[place]) for c, v in summary.items()}
        for name in summaries.arrays_of(draws):
            found.arrays[name] = summaries.summary(draws, name).drop_attrs().to_dict()
        for name, of_graphs in zip(slopes, np.array(job.scores).T, strict=True):
            _add_slopes(found, name, of_graphs, draws)
        return found


def _add_slopes(found: Outcome, parameter: str, score: np.ndarray, draws: xr.Dataset) -> None:
    exact, rough = draws.attrs["method"] == "exact", []
    found.slopes[parameter] = {}
    for name in found.scalars:
        trace = draws[name].values.astype(float)
        slope, error, is_rough = _slope(trace, score, exact)
        if "fixed" in draws[name].attrs:
            slope = error = 0.0
        elif not error > 0:  # one of the two never varied, which says nothing of rarer graphs
            slope = error = math.nan
        elif is_rough:
            rough.append(name)
        found.slopes[parameter][name] = [slope, error]
    if rough:
        found.warnings.append(
            f"The slope of {', '.join(rough)} in {parameter} rests on a few rare graphs, so it may "
            "be off by more than its error. Add chains."
        )
