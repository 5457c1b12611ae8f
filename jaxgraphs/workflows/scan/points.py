"""Run one point of a scan, and reduce its draws to means, slopes and warnings."""

import hashlib
import json
from dataclasses import dataclass, field

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxgraphs.backend import bits
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key
from jaxgraphs.chains.job import OutOfTime
from jaxgraphs.chains.nesting import InnerJob, UnsavedJob
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Code, Diagnostic
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.fingerprints import PROGRAMS
from jaxgraphs.observables.registry import DISTRIBUTIONS, Function, Observables
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.families.family import Family, Impossible, Values
from jaxgraphs.workflows.partition_function import estimation
from jaxgraphs.workflows.sample import outcome, recording, request, summaries
from jaxgraphs.workflows.sample.request import Metropolis, Request
from jaxgraphs.workflows.sample.run import Run
from jaxgraphs.workflows.scan import slopes


@dataclass
class Outcome:
    """What is kept of a point, in plain lists and numbers that JSON can hold."""

    fingerprint: str = ""  # of its settings; "" for an impossible point
    warnings: list[str] = field(default_factory=list)
    about: dict[str, str] = field(default_factory=dict)
    scalars: dict[str, dict[str, float]] = field(default_factory=dict)  # by observable and column
    # By parameter and observable: the derivative of the mean, and its error.
    slopes: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    arrays: dict[str, dict] = field(default_factory=dict)  # as `Dataset.to_dict` gives them
    programs: str = "{}"  # JSON: the records of the user's functions
    codes: list[Code] = field(default_factory=list)  # of the warnings
    log_z: list[float] = field(default_factory=list)  # ln Z and its error, if they were asked for


def _digest(content: object) -> bytes:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).digest()


def fingerprint(asked: Request) -> str:
    """Return a digest of the settings that must be equal for a scan to resume."""
    return _digest({n: v for n, v in asked.settings.items() if n not in PROGRAMS}).hex()[:12]


def programs(asked: Request) -> str:
    """Return the settings that record the user's functions, as JSON for `fingerprints.changed`."""
    return json.dumps({n: v for n, v in asked.settings.items() if n in PROGRAMS})


@dataclass(frozen=True)
class Plan:
    """What all points share."""

    key: Key
    family: Family
    continuous: list[str]  # the parameters whose values are floats, which get slopes
    chains: int
    draws: int
    measure: Observables | None
    times: ArrayLike | None
    method: str
    metropolis: Metropolis
    is_legacy: bool = False  # as for `request.check`
    wants_log_z: bool = False

    def _measure(self, spec: Spec) -> Observables:
        if self.measure is not None:
            return self.measure
        usual = recording.defaults(spec, self.metropolis.swaps)
        return {name: each for name, each in usual.items() if name not in DISTRIBUTIONS}

    def _scalars(self, spec: Spec) -> dict[str, Function]:
        return recording.Recorder(spec, self._measure(spec), self.times).scalars

    def request(self, values: Values) -> Request:
        """Build a point's request. Its key depends on its values, not on the rest of the grid."""
        spec, key = self.family.at(values), self.key
        for word in np.frombuffer(_digest(dict(values))[:8], "<u4"):
            key = jax.random.fold_in(key, word)
        what = (Ensemble(spec), self.chains, self.draws, self._measure(spec), self.times)
        try:
            return request.check(key, *what, self.method, self.metropolis, 1, self.is_legacy)
        except InputError as error:
            raise Impossible(str(error)) from error

    def _parameters(
        self, values: Values, asked: Request, notes: list[Diagnostic]
    ) -> dict[str, slopes.Dependence]:
        """Find the parameters that have slopes. `notes` gains a warning for each that jumps."""
        found, here = {}, (asked.spec, asked.recorder.scalars)
        for name in self.continuous:
            try:
                if depends := slopes.dependence(self.family, values, name, *here, self._scalars):
                    found[name] = depends
            except scores.NoSlope as error:
                message = f"{error} So there is no slope here. Compare neighbouring points instead."
                notes.append(Diagnostic("no-estimate", message))
        return found

    def run(self, values: Values, asked: Request, job: InnerJob) -> Outcome:
        """Sample one point."""
        found, notes = Outcome(fingerprint(asked), programs=programs(asked)), list[Diagnostic]()
        parameters = self._parameters(values, asked, notes)
        if job.scores and job.scores[0].shape[1] != slopes.width(parameters):
            job.begin_again()  # the stored draws lack some of what the slopes need

        def score(graphs: Graphs) -> None:
            seed = bits.round_seed(asked.seed, len(job.scores))
            job.scores.append(slopes.of_graphs(parameters, asked.spec, seed, graphs)[: self.chains])

        (run := Run(asked, job, score)).complete()
        draws = outcome.assemble(run)
        summary = summaries.summary(draws)
        notes += reporting.from_attributes(draws.attrs)
        found.about = {"ensemble": repr(asked.spec), "seed": str(asked.settings["seed"])}
        found.about |= {name: draws.attrs[name] for name in ("method", "phase")}
        if draws.attrs.get("crossing_taken"):
            found.about["phase"] = f"two phases, which differ in {draws.attrs['crossed_by']}"
        for place, name in enumerate(summary["observable"].values.tolist()):
            found.scalars[name] = {str(c): float(v.values[place]) for c, v in summary.items()}
        for name in summaries.arrays_of(draws):
            found.arrays[name] = summaries.summary(draws, name).drop_attrs().to_dict()
        drawn = np.array(job.scores)
        found.slopes, of_slopes = slopes.estimate(parameters, list(found.scalars), drawn, draws)
        notes += of_slopes
        if self.wants_log_z:
            log_z, of_log_z = estimation.estimate(
                bits.round_seed(asked.seed, 2**31), asked.spec, UnsavedJob(job)
            )
            if any(note.code == "time-limit" for note in of_log_z):
                raise OutOfTime
            found.log_z = [log_z.value, log_z.error]
            notes += [note for note in of_log_z if note not in notes]
        found.warnings, found.codes = reporting.messages(notes), [each.code for each in notes]
        return found
