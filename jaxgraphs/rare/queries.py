"""The public calls `probability` and `distribution`, and the loop that runs their search."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from jaxgraphs.backend.hosts import Hosts
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath, Key
from jaxgraphs.chains.job import PERIOD, JointJob, OutOfTime
from jaxgraphs.diagnostics import reporting
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.observables.registry import Observable, Observables
from jaxgraphs.rare import exploration, outcome, output_bins, production, request
from jaxgraphs.rare.search import Search


@dataclass(frozen=True)
class Probability:
    """The probability of one tail.

    `status` is "ok"; "few round trips", "drifting", "not mixed" or "overflow", where `log10` may
    be far off and its error is inf; or "not reached", where both are NaN.
    """

    log10: float
    log10_error: float
    status: str
    averages: dict[str, tuple[float, float]]  # mean and error of each observable, given the event
    graphs: Graphs | None = field(repr=False)  # examples of the event
    dataset: xr.Dataset = field(repr=False)  # as written to `out`


def _search(asked: request.Request, job: JointJob) -> xr.Dataset:
    """Explore and then sample, and go back to exploring for as long as production asks."""
    search = Search(asked, job)
    state = search.state
    try:
        while True:
            if state.exploration:
                exploration.explore(search, state.exploration)
                state.production, state.exploration = (
                    exploration.plan(search, state.exploration),
                    None,
                )
            assert state.production
            if found := production.sample(search, state.production):
                job.finish(law := outcome.assemble(search, state.production, found))
                return law
            state.exploration, state.production = exploration.reopen(search, state.production), None
    except OutOfTime:
        job.save()
        planned = (
            exploration.plan(search, state.exploration) if state.exploration else state.production
        )
        assert planned
        found = production.so_far(search, planned)
        job.write(law := outcome.assemble(search, planned, found, is_cut_short=True))
        return law


def _answer(
    check: Callable[[Hosts], request.Request],
    saving: tuple[FilePath | None, bool, float],
    max_time: float | None,
    distributed: bool,
    progress: bool | None,
) -> xr.Dataset:
    """Run the job, or return its result if it has already finished.

    `check` checks the arguments once the hosts are known. `saving` holds `out`, `resume` and
    `checkpoint_every`.
    """
    deadline = time.monotonic()
    with Hosts(distributed) as hosts:
        deadline += math.inf if max_time is None else checks.number("max_time", max_time, above=0)
        asked = check(hosts)
        with JointJob("rare", asked.settings, *saving, hosts, progress, deadline=deadline) as job:
            if (law := job.finished) is not None and not law.attrs.get("cut_short"):
                job.discard()
            elif law is None or job.has_checkpoint:
                law = _search(asked, job)
            else:
                raise InputError(
                    f"{saving[0]} was cut short by max_time, and its checkpoint is gone, so it "
                    "cannot be improved. Restore that folder, or choose another name."
                )
    return law


def probability(
    key: Key,
    ensemble: Ensemble,
    observable: Observable,
    *,
    at_most: float | None = None,
    at_least: float | None = None,
    measure: Observables = (),
    error: float = 0.1,
    effort: float = 1.0,
    max_time: float | None = None,
    chains: int | None = None,
    keep_degrees: Graphs | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    checkpoint_every: float = PERIOD,
    progress: bool | None = None,
    distributed: bool = False,
) -> Probability:
    """Estimate the probability that an observable lies in a tail, however rare.

    Uses multicanonical sampling (Berg and Neuhaus, 1992) in overlapping windows.

    Args:
        key: a JAX random key.
        ensemble: the graphs and their weights, such as `Trees(100)`.
        observable: a name such as "diameter", or a JAX function of one graph.
        at_most, at_least: the bound of the event, which is included. Give one of them.
        measure: other observables, to average over the graphs of the event.
        error: the standard error, in decades, at which to stop.
        effort: scales the most work that is spent to get there.
        max_time: seconds, after which the result so far is given. With `out`, `resume` improves it.
        chains: the fewest to run, a multiple of 32. By default 32; but 2048 on a TPU, and 4096 on a
            GPU if `error` is 0.01 or less. A deep search takes 32 for each of its windows.
        keep_degrees: a graph of the ensemble. Only graphs of its degrees are then counted.
        out, resume, checkpoint_every, progress: as for `sample`.
        distributed: share the chains among up to 32 processes of `jax.distributed`.

    Returns:
        A `Probability`. Trust its `log10` and `log10_error` only if its `status` is "ok".

    Example:
        Of the 12**10 labelled trees on 12 nodes, 12 are stars.

        >>> import jax, jaxgraphs as jg
        >>> star = jg.rare.probability(jax.random.key(0), jg.Trees(12), "leaves", at_least=11)
        >>> star.status, round(star.log10)
        ('ok', -10)
    """
    query = output_bins.tail(at_most, at_least)
    check = partial(
        request.check,
        key,
        ensemble,
        observable,
        query,
        measure,
        error,
        effort,
        chains,
        keep_degrees,
    )
    found = _answer(check, (out, resume, checkpoint_every), max_time, distributed, progress)
    reporting.warn(reporting.from_attributes(found.attrs))
    event = found.isel(value=0)
    averages = {
        name: (float(event[f"{name}_mean"]), float(event[f"{name}_error"]))
        for name in outcome.averaged(found)
    }
    numbers = float(event["log10_probability"]), float(event["log10_error"])
    return Probability(
        *numbers, str(event["status"].item()), averages, results.load(found).graphs, found
    )


def distribution(
    key: Key,
    ensemble: Ensemble,
    observable: Observable,
    *,
    low: float | None = None,
    high: float | None = None,
    bins: Sequence[float] | np.ndarray | int | None = None,
    down_to: float | None = None,
    measure: Observables = (),
    error: float = 0.1,
    effort: float = 1.0,
    max_time: float | None = None,
    chains: int | None = None,
    keep_degrees: Graphs | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    checkpoint_every: float = PERIOD,
    progress: bool | None = None,
    distributed: bool = False,
) -> xr.Dataset:
    """Estimate the distribution of an observable, far into both of its tails.

    Args:
        low, high: the range to report; by default, as far as the chains can get.
        bins: a number of equal bins, or their edges. By default an integer observable has one for
            each value, and another has 40; with `down_to`, those in a steep tail are split.
        down_to: follow each tail only a little past this log10 probability, such as -20.

    The other arguments are those of `probability`.

    Returns:
        A Dataset of `log10_probability`, `log10_error`, `status` and `rate`, each over `value`.
        Trust a bin only if its status is "ok". `io.load(law).graphs` holds example graphs.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> law = jg.rare.distribution(jax.random.key(0), jg.Trees(12), "leaves")
        >>> round(law["log10_probability"].sel(value=11).item())
        -10
    """
    query = output_bins.law(low, high, bins, down_to)
    check = partial(
        request.check,
        key,
        ensemble,
        observable,
        query,
        measure,
        error,
        effort,
        chains,
        keep_degrees,
    )
    law = _answer(check, (out, resume, checkpoint_every), max_time, distributed, progress)
    reporting.warn(reporting.from_attributes(law.attrs))
    return law
