"""Maximum likelihood where only chains can explore it: an approach, then fresh runs."""

import contextlib
import math
from collections.abc import Callable

import jax
import numpy as np
import xarray as xr

from jaxgraphs.backend import bits
from jaxgraphs.base.types import Key
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage import results
from jaxgraphs.io.storage.checkpoints import Job
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.entries import Function
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.infer import approach, reweighting
from jaxgraphs.workflows.infer.problem import Maximum, NoEstimate, Problem, member, one_error_away
from jaxgraphs.workflows.sample import convergence, outcome, request
from jaxgraphs.workflows.sample.run import Run

_RUNS = 4  # at most, each nearer the maximum than the last
_NEAR = 0.35  # standard errors, within which a run's own parameters must lie
_LEAST_SHARE = 0.02  # of a run that reweighting must keep
_FEW_PAIRS = 2**13  # then the chains have room for them all


def fresh_run(
    key: Key,
    spec: Spec,
    functions: dict[str, Function],
    effort: float,
    job: Job,
    observe: Callable[[Graphs], None] | None = None,
) -> xr.Dataset:
    """As `sample` would make it: from exact draws, or from starts far apart."""
    if spec.exact:
        chains = int(np.clip(2**19 // spec.links, 16, 256))
        draws = math.ceil(256 * max(effort, 1) / chains)
    else:
        chains = int(np.clip(2**19 // max(spec.typical_links, 1), 64, 256))
        draws = max(round(8 * effort), 4)
    automatic = request.Metropolis("auto", "auto", None, None, "auto")
    asked = request.check(key, Ensemble(spec), chains, draws, functions, None, "auto", automatic, 1)
    job.rows.clear()
    (run := Run(asked, job, observe)).complete()
    return outcome.assemble(run)


def _is_bent(
    problem: Problem, values: np.ndarray, information: np.ndarray, graphs: Graphs
) -> np.ndarray:
    """The parameters whose scores, on the same graphs, halve or double within a standard error."""

    def spread(at: np.ndarray, along: np.ndarray) -> float:
        spec = problem.spec(at)
        return float((scores.scores(spec, problem.slopes(at, spec), graphs) @ along).std())

    steps = one_error_away(information)
    is_straight = np.zeros(steps.shape[:2], bool)
    for place in np.ndindex(is_straight.shape):
        with contextlib.suppress(ValueError, NoEstimate):
            here, there = (spread(at, steps[place]) for at in (values, values + steps[place]))
            is_straight[place] = here / 2 <= there <= 2 * here
    return ~(is_straight[0] & is_straight[1])


def maximise(
    key: Key, problem: Problem, functions: dict[str, Function], effort: float, job: Job
) -> tuple[Maximum, Spec, xr.Dataset]:
    """And the last run. The estimate and its errors rest on that alone."""
    first = problem.spec(problem.start)
    if first.fugacity:
        pairs, ample = first.fugacity.limit, 1 << (2 * problem.network.links).bit_length()
        problem.family.rows = int(pairs if pairs <= _FEW_PAIRS else min(max(ample, 512), pairs))
    values = approach.Approach(problem, bits.seed(key), job).run(effort)
    problem.family.rows = None
    for number in range(_RUNS):
        try:
            spec = problem.spec(values)
            network = member(spec, problem.network)
        except ValueError as error:
            raise problem.degenerate(values, str(error)) from None
        slopes = problem.slopes(values, spec)
        drawn: list[np.ndarray] = []

        def score(
            graphs: Graphs, spec: Spec = spec, slopes: list = slopes, drawn: list = drawn
        ) -> None:
            drawn.append(scores.scores(spec, slopes, graphs))

        run = fresh_run(jax.random.fold_in(key, number), spec, functions, effort, job, score)
        if doubts := run.attrs["caveats"].splitlines() + convergence.judge(run).notes:
            raise problem.degenerate(values, doubts[0])
        of_graphs = np.stack(drawn, axis=1)[: run.sizes["chain"]]
        flattened = of_graphs.reshape(-1, len(values))
        found = approach.deviations(flattened, scores.scores(spec, slopes, network))
        shift = reweighting.maximum(found.reshape(of_graphs.shape))
        if shift.share < _LEAST_SHARE:
            raise problem.degenerate(values, "Its graphs at equilibrium are unlike the network.")
        if shift.flat.any():
            raise problem.no_maximum(values, shift.flat)
        values = problem.stepped(values, shift.step)[0]
        if shift.step @ shift.information @ shift.step < _NEAR**2:
            graphs = results.load(run).graphs
            assert graphs is not None
            notes = problem.skewed(_is_bent(problem, values, shift.information, graphs))
            return (
                Maximum(values, shift.information, shift.monte_carlo_errors, notes=notes),
                spec,
                run,
            )
    raise problem.degenerate(values, "Each new run pointed to other values.")
