"""The public calls `probability` and `distribution`, and the loop that runs their search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from jaxgraphs.backend.hosts import Hosts
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath, Key
from jaxgraphs.chains.job import PERIOD, JointJob, OutOfTime, deadline_of
from jaxgraphs.chains.progress import during
from jaxgraphs.diagnostics import reporting
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.observables.registry import Observable, Observables
from jaxgraphs.rare import exploration, outcome, output_bins, production, request
from jaxgraphs.rare.search import Search


@dataclass(frozen=True)
class Probability:
    """The probability of one tail of an observable, as `probability` returns it.

    Attributes:
        log10: the base-10 logarithm of the probability.
        log10_error: its standard error.
        status: "ok" if both numbers can be trusted. With "few round trips", "drifting", "not mixed"
            or "overflow", `log10` may be far off and its error is inf. With "not reached" both are
            NaN. Any status but "ok" raises a `SamplingWarning` that gives the cause.
        averages: for each observable of `measure`, by name, its mean over the graphs in the tail
            and the standard error of that mean.
        graphs: examples of graphs in the tail, or None if none was found.
        dataset: the result as it is written to `out`. It is like that of `distribution`, with the
            whole tail as one bin.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> star = jg.rare.probability(jax.random.key(0), jg.Trees(12), "leaves", at_least=11)
        >>> jg.observables.max_degree(star.graphs[0]).item()
        11
    """

    log10: float
    log10_error: float
    status: str
    averages: dict[str, tuple[float, float]]
    graphs: Graphs | None = field(repr=False)
    dataset: xr.Dataset = field(repr=False)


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
    deadline = deadline_of(max_time)
    with Hosts(distributed) as hosts:
        with during("preparing", progress if hosts.index == 0 else False):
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
    ensemble: Ensemble | object,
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
    """Estimate the probability that an observable lies in a tail, however rare that is.

    The method is multicanonical sampling (Berg and Neuhaus, 1992), in which a bias on the
    observable drives Markov chains into the tail. The chains run in overlapping windows of its
    range (Vogel et al., 2013), and their transitions give the probabilities (Wang and Swendsen,
    2002). There are no temperatures or windows to choose.

    For "percolation:Q", "outbreak:Q" and the functions of `observables.with_noise`, the chains
    carry the noise too, and the probability is over graphs and noise together. On one network only
    the noise moves. No other randomness can guide the bias. So a function that takes a key is
    refused, and so is `spectral_dimension` on graphs with cycles and over 256 nodes. `measure`
    accepts both.

    Args:
        key: a JAX random key.
        ensemble: the graphs and their weights, such as `Trees(100)`. For an observable with noise,
            it can instead be one network, as `io.read` returns or takes it.
        observable: a scalar, as a name such as "diameter" or a JAX function of one graph.
        at_most, at_least: the bound of the tail, which is included. Give exactly one of them.
        measure: other scalar observables, to average over the graphs in the tail. By default there
            are none.
        error: the standard error of log10 of the probability at which to stop. The default of 0.1
            is about 25% of the probability.
        effort: a factor on the most work that is spent to reach that error.
        max_time: the seconds after which the result so far is returned. By default there is no
            limit.
        chains: the fewest chains to run, a multiple of 32. The notes below give the default.
        keep_degrees: a graph of the ensemble. The probability is then that among the graphs in
            which each node has the same degree as in this one. By default the degrees are free.
        out: a netCDF file for the result. Checkpoints are then saved beside it. By default nothing
            is written.
        resume, checkpoint_every, progress: as for `sample`.
        distributed: whether to share the chains among up to 32 processes of `jax.distributed`.

    Returns:
        A `Probability`. Trust its `log10` and `log10_error` only if its `status` is "ok".

    Notes:
        **Long runs.** The progress line shows the least probability reached and, once they are
        known, the largest error and the time left. A result that `max_time` cut short is judged
        like any other, and has the attribute `cut_short` set to 1. With `out` its checkpoint is
        kept, and `resume` improves the result until it equals that of an unbroken run.

        The clock is read between sweeps of the chains, and first once they have reached
        equilibrium. So compiling, finding typical graphs and the last assessment can overrun
        `max_time`, by a minute for a costly observable.

        **The number of chains.** By default 32 chains explore the tail, and then 32 sample each
        window. On a GPU with an `error` of 0.01 or less, at least 4096 sample, which fills the
        card. The estimate then differs from a CPU's, within its error. On a TPU the default is
        2048. More chains explore in fewer and shorter sweeps, and make the windows narrower or
        fill them more often. So each chain takes fewer steps. That shortens the run if there are
        cores or devices to spare.

    Example:
        Of the `12**10` labelled trees on 12 nodes, 12 are stars.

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
    ensemble: Ensemble | object,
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

    The method is multicanonical sampling (Berg and Neuhaus, 1992), as in `probability`. What that
    function says of noise, long runs and the number of chains holds here too.

    The values are cut into bins. Below, P is the probability of a whole bin, and not a density.

    Args:
        key: a JAX random key.
        ensemble: the graphs and their weights, such as `Trees(100)`. For an observable with noise,
            it can instead be one network, as `io.read` returns or takes it.
        observable: a scalar, as a name such as "diameter" or a JAX function of one graph.
        low, high: the range of values to report. By default the result covers the values that the
            search reached. The attribute `unexplored` names the others.
        bins: a number of equal bins, or their edges, which then replace `low` and `high`. By
            default an integer observable has a bin for each value, up to 900 of them, or up to 8192
            if the tails are very deep. Any other observable has 40 equal bins, and with `down_to`
            those in a steep tail are split.
        down_to: a log10 probability, such as -20. Each tail then ends a little past it. By default
            the tails are followed for as long as the chains find new values.
        measure: other scalar observables, to average over the graphs of each bin. By default there
            are none.
        error: the standard error of log10 P that every bin should reach.
        effort, max_time, chains, keep_degrees: as for `probability`.
        out, resume, checkpoint_every, progress, distributed: as for `probability`.

    Returns:
        An xarray Dataset over `value`, which is the middle of each bin. The coordinates `lower` and
        `upper` are the edges of the bins. These variables have one entry for each bin.

        - `log10_probability` and `log10_error`: log10 P and its standard error.
        - `status`: as in `Probability`. Trust a bin only if it is "ok".
        - `rate`: the rate function `-ln(P) / N`, where N is the number of nodes.
        - `round_trips`: the fewest round trips that chains made to any bin between the typical
          value and this one.
        - `direct_log10_probability`: log10 P from a short run with no bias, for comparison. It is
          NaN where that run saw nothing, and everywhere if the ensemble has separate phases.
        - `NAME_mean` and `NAME_error`: the mean of each observable NAME of `measure` within the
          bin, and its standard error.

        These variables hold graphs.

        - `edges` and `example_value`: example graphs in the order of their values, and those
          values. `io.load(result).graphs` gives them as `Graphs`.
        - `typical_edges`: the links of one typical graph.
        - `link_noise` and `node_noise`: the noise of each example, if the observable reads any.

        It also has these attributes.

        - `observable` and `averaged`: the name of the observable, and those of `measure`.
        - `warnings`: one warning on each line.
        - `explored`: the least and the greatest value that the search saw.
        - `unexplored`: a sentence on the values that the result leaves out. If a graph with such a
          value is known, and you did not ask to end the law before it, that is also a warning.
        - `moves`: the number of moves of all chains together. Where the observable is measured only
          after a run of moves, that run counts at its mean length.
        - `windows`: the number of windows.
        - `cut_short`: 1 if `max_time` ended the search, and otherwise 0.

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
