"""The public call `log_partition_function`, and the rounds of annealing that it makes."""

import contextlib
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import numpy as np

from jaxgraphs.backend import bits
from jaxgraphs.base import checks
from jaxgraphs.base.types import Key, Seed
from jaxgraphs.chains import caveats, pilot
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.chains.job import Job, OutOfTime, deadline_of
from jaxgraphs.chains.nesting import UnsavedJob
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.workflows.partition_function import annealing, linear_response
from jaxgraphs.workflows.partition_function.annealing import Ratio
from jaxgraphs.workflows.partition_function.path import Path, known_log_weight
from jaxgraphs.workflows.sample import outcome, request
from jaxgraphs.workflows.sample.run import Run

# Each direction has as many chains as hold about this many links, within these limits. Small graphs
# get more chains and a shorter path, since each position costs the host some time.
_LINKS_IN_ALL, _FEWEST_CHAINS, _MOST_CHAINS = 2**17, 64, 512
_FIRST_INTERVALS = 16
_GROWTH = (1.5, 6)  # the least and the greatest factor from one round's intervals to the next's
# The most that a round may cost at effort 1, in plain Metropolis steps of all chains, which take
# some minutes on a CPU. A position counts for at least `_LEAST_COST`. If the ensemble has separate
# phases, a longer round would not help.
_BUDGET, _BUDGET_WITH_PHASES, _LEAST_COST = 2**35, 2**31, 2**21
_SLIGHT_OVERLAP = 0.15  # An error of Bennett's above this rests on few works, and tends to be low.
_SMALL_BUDGET = 2**29  # some seconds, which are allowed even if a caller's own budget is less


@dataclass(frozen=True)
class LogPartitionFunction:
    """The result of `log_partition_function`, which explains its attributes."""

    value: float
    error: float
    status: str
    notes: list[str]


class Known(NamedTuple):
    """What a caller has learnt from its own chains in the ensemble, which saves a pilot run.

    Such a caller wants only a rough ln Z, so `linear_response` may stand in for Bennett's method.
    """

    graphs: Graphs  # in equilibrium, one for each chain that anneals
    move: str
    budget: float  # the most moves of one round of annealing, summed over the chains


class _Estimation:
    """Rounds of annealing, each longer than the last. `ratio` is from the latest finished one."""

    def __init__(self, seed: Seed, spec: Spec, job: Job) -> None:
        self.seed, self.spec, self.job = seed, spec, job
        self.log_reference, self.ratio = math.nan, Ratio(math.nan, math.inf, False)
        self.disagreement, self.notes = "", caveats.on_ergodicity(spec, "auto")
        self.has_doubtful_term = False

    def _across_phases(self, chains: int) -> Graphs | None:
        """Return graphs with each phase in its right share, or None if `sample` cannot cross."""
        key = jax.random.wrap_key_data(jax.numpy.asarray(self.seed), impl="threefry2x32")
        default = request.Metropolis("auto", "auto", None, None, "auto")
        asked = request.check(
            key,
            Ensemble(self.spec),
            chains,
            draws=4,
            measure=(),
            times=None,
            method="auto",
            metropolis=default,
            holders=1,
        )
        (run := Run(asked, UnsavedJob(self.job))).complete()
        draws = outcome.assemble(run)
        codes = [note.code for note in reporting.from_attributes(draws.attrs)]
        if not draws.attrs.get("crossing_taken") or "not-mixed" in codes:
            return None
        return self.spec.from_edges(draws["edges"].values)

    def _equilibrated(self, effort: float) -> tuple[Graphs, float]:
        """Return graphs of the ensemble, and the most that a round may cost."""
        spec, job = self.spec, self.job
        chains = int(
            np.clip(_LINKS_IN_ALL // max(spec.typical_links, 1), _FEWEST_CHAINS, _MOST_CHAINS)
        )
        checks.batch(chains, spec.nodes, spec.links, copies=6)
        typical, self.disagreement = pilot.equilibrate(
            self.seed, spec, "auto", "auto", chains, {}, job
        )
        if not self.disagreement:
            return typical, effort * _BUDGET
        # With phases the error comes mostly from their shares, which only more chains reduce.
        crossed = self._across_phases(4 * math.ceil(effort) * chains)
        if crossed is not None:
            typical, self.disagreement = crossed, ""
        return typical, effort * _BUDGET_WITH_PHASES

    def run(self, goal: float, effort: float, given: Known | None) -> None:
        spec, job = self.spec, self.job
        typical, budget = (
            (given.graphs, effort * _SMALL_BUDGET) if given else self._equilibrated(effort)
        )
        chains = len(typical)
        links = np.asarray(typical.degrees).sum(axis=1) / 2
        self.notes += caveats.on_capacity(spec, links.max())
        self.notes += (on_terms := caveats.on_terms(spec, typical, Climber(job)))
        self.has_doubtful_term = any(note.code != "undefined" for note in on_terms)
        path = Path(spec, links.mean(), given.move if given else "auto")
        self.log_reference = cast(float, known_log_weight(path.reference))
        # At each position a chain makes 2 to 4 steps for each link.
        steps = max(2 << int(links.mean()).bit_length(), 64, path.sampler.step_multiple)
        cost = max(2 * chains * steps * path.sampler.kernel.cost, _LEAST_COST)
        most_intervals = max(budget / cost, given.budget / (2 * chains * steps) if given else 0)
        positions = np.linspace(0, 1, _FIRST_INTERVALS + 1)
        for number in itertools.count(1):
            intervals = len(positions) - 1
            seeds = [bits.round_seed(self.seed, 3 * number + n) for n in range(3)]
            job.progress.stage("annealing", 2 * chains * steps * (intervals - 1), "moves")
            starts = path.draw_reference(seeds[0], chains)
            forward = annealing.anneal(seeds[1], path, positions, steps, starts, job, True)
            backward = annealing.anneal(seeds[2], path, positions, steps, typical, job, False)
            self.ratio = annealing.bennett(forward.total, backward.total)
            if given and self.ratio.error > _SLIGHT_OVERLAP:
                self.ratio = linear_response.midpoint(forward, backward) or self.ratio
            # The squared error falls as the inverse of the length. A margin saves a further round.
            # The midpoint needs none, since a part of its error falls faster.
            growth = np.clip((1 if given else 1.3) * np.square(self.ratio.error / goal), *_GROWTH)
            if self.ratio.error <= goal or most_intervals < _GROWTH[0] * intervals:
                return
            wanted = int(min(growth * intervals, most_intervals))
            positions = annealing.respaced(positions, forward, backward, wanted)


def estimate(
    seed: Seed,
    spec: Spec,
    job: Job,
    goal: float | None = None,
    effort: float = 1,
    given: Known | None = None,
) -> tuple[LogPartitionFunction, list[Diagnostic]]:
    """Return ln Z with its warnings. At the job's time limit, it is the estimate so far."""
    symmetry, goal = math.lgamma(spec.nodes + 1), goal or max(0.02, spec.nodes / 10**4)
    if (known := known_log_weight(spec)) is not None:
        notes = caveats.on_capacity(spec, 0)
        return LogPartitionFunction(known - symmetry, 0.0, "ok", reporting.messages(notes)), notes
    found, is_cut_short = _Estimation(seed, spec, job), True
    with contextlib.suppress(OutOfTime):
        found.run(goal, effort, given)
        is_cut_short = False
    (ratio, error, overlaps), notes, status = found.ratio, found.notes, "ok"
    if found.has_doubtful_term:
        status = "unchecked"
    remedy = "Raise max_time" if is_cut_short else f"Raise effort above {effort:g}"
    if is_cut_short:
        notes.append(job.cut_short("before ln Z had the wanted error"))
    if error == math.inf:
        ratio, status = math.nan, "not reached"
        message = f"There is no estimate of ln Z, since no chain reached the ensemble. {remedy}."
        notes += [] if is_cut_short else [Diagnostic("not-reached", message)]
    elif found.disagreement:
        error, status = math.inf, "not mixed"
        message = (
            f"ln Z has no reliable error, since the chains have not mixed: {found.disagreement}. "
            "The ensemble may be near a first-order transition. Try smaller graphs or weaker terms."
        )
        notes.append(Diagnostic("not-mixed", message))
    elif error > goal and not overlaps:
        status = "bounded"
        message = (
            f"ln Z is only known to within {error:.2g}, since annealing towards the ensemble and "
            "away from it gave different results. Either the graphs are large, or a first-order "
            f"transition lies on the way. {remedy}."
        )
        notes.append(Diagnostic("not-mixed", message))
    elif error > goal:
        message = f"The error of ln Z is {error:.2g}, above its goal of {goal:g}. {remedy}."
        notes.append(Diagnostic("few-samples", message))
    value = float(found.log_reference + ratio - symmetry)
    return LogPartitionFunction(value, float(error), status, reporting.messages(notes)), notes


def log_partition_function(
    key: Key,
    ensemble: Ensemble,
    *,
    error: float | None = None,
    effort: float = 1.0,
    max_time: float | None = None,
    progress: bool | None = None,
) -> LogPartitionFunction:
    """Estimate ln Z, the logarithm of the partition function of any ensemble.

    As in `theory.log_partition_function`, Z is the sum of the weights of all labelled graphs,
    divided by N!. The help of each ensemble gives those weights. N counts both kinds of node in a
    bipartite graph. For multigraphs of L links, the sum runs over all ordered lists of link ends,
    and is also divided by `2**L L!`, or by L! if they are directed. With a fugacity, the sum ends
    at `max_links`.

    A formula gives Z for trees and for multigraphs of a fixed size, if they have node weights
    alone, and for Erdős-Rényi graphs. Each other ensemble is joined to one of those by a path,
    along which its weights and constraints are turned on. Chains are annealed along it in both
    directions (Jarzynski, 1997; Neal, 2001), and Bennett's (1976) acceptance ratio combines them.
    The annealing is repeated more slowly until the error is small enough. If the ensemble has
    separate phases, they are weighed as in `sample`.

    Args:
        key: a JAX random key.
        ensemble: the graphs and their weights, such as `SimpleGraphs(30, 40, connected=True)`.
        error: the standard error of ln Z at which to stop. By default it is 0.02, or N / 10,000 if
            that is larger.
        effort: a factor on the most computing that is spent to reach that error. If that is not
            enough, the larger error is returned with a warning.
        max_time: the seconds after which the estimate so far is returned, with a warning. By
            default there is no limit.
        progress: as for `sample`.

    Returns:
        An object with the attributes `value`, `error`, `status` and `notes`. The first two are ln Z
        and its standard error, which is 0 if a formula gave it. `notes` holds the text of each
        warning. The `status` is one of these, and any but the first issues a `SamplingWarning`.

        - "ok": `value` is within about `error` of ln Z.
        - "bounded": the two directions disagree, as across a first-order transition. They still
          bound ln Z from both sides, and `value` ± `error` covers both bounds.
        - "not mixed": the ensemble has phases between which chains do not pass. `value` may be
          far off, and `error` is inf.
        - "unchecked": a term of your own overflowed, or never changed, so `value` may be far off.
        - "not reached": the time or the effort ended before any estimate. `value` is NaN.

    Example:
        There are 19,355 labelled cubic graphs of 8 nodes. The weight 1 / 3! for degree 3 gives each
        of them the weight 1.

        >>> import math
        >>> import jax, jaxgraphs as jg
        >>> found = jg.log_partition_function(jax.random.key(0), jg.SimpleGraphs(8, 12, {3: 1 / 6}))
        >>> found.status, round(math.exp(found.value) * math.factorial(8), -4)
        ('ok', 20000.0)
    """
    seed, spec, deadline = bits.seed(key), spec_of(ensemble), deadline_of(max_time)
    goal = None if error is None else checks.number("error", error, above=0)
    effort = checks.number("effort", effort, above=0)
    with Job(progress=progress, deadline=deadline) as job:
        found, notes = estimate(seed, spec, job, goal, effort)
    reporting.warn(notes)
    return found
