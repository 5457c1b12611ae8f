"""Probabilities of atypical graphs, far beyond the reach of direct sampling."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from jaxgraphs import checks
from jaxgraphs.ensembles import Ensemble
from jaxgraphs.graphs import Graphs
from jaxgraphs.io import results
from jaxgraphs.rare import questions
from jaxgraphs.rare.job import answer
from jaxgraphs.runs.checkpoints import PERIOD
from jaxgraphs.runs.hosts import Hosts

__all__ = ["Probability", "distribution", "probability"]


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


def probability(
    key: Any,
    ensemble: Ensemble,
    observable: Any,
    *,
    at_most: float | None = None,
    at_least: float | None = None,
    measure: Any = (),
    error: float = 0.1,
    effort: float = 1.0,
    chains: int | None = None,
    keep_degrees: Graphs | None = None,
    out: Any = None,
    resume: bool = False,
    checkpoint_every: float = PERIOD,
    progress: bool | None = None,
    distributed: bool = False,
) -> Probability:
    """The probability that `observable`, a name or a function of one graph, lies in a tail.

    Args:
        measure: other observables, to average over the graphs of the event.
        error: the standard error, in decades, at which to stop.
        effort: scales the most work that is spent to get there.
        chains: a multiple of 32; by default 32 on a CPU and 2048 elsewhere.
        keep_degrees: a graph of the ensemble. Only graphs of its degrees are then counted.
        out, resume, checkpoint_every, progress: as for `sample`.
        distributed: share the chains among up to 32 processes of `jax.distributed`.
    """
    if (at_most is None) == (at_least is None):
        raise ValueError("Give one of at_most and at_least. For a range, use rare.distribution.")
    name, given, side = ("at_most", at_most, -1) if at_least is None else ("at_least", at_least, 1)
    question = questions.Tail(checks.number(name, given), side)
    saving = (out, resume, checkpoint_every)
    settings = (measure, error, effort, chains, keep_degrees, saving)
    with Hosts(distributed) as hosts:
        found = answer(key, ensemble, observable, question, *settings, hosts, progress)
    event = found.isel(value=0)
    averages = {
        name: (float(event[f"{name}_mean"]), float(event[f"{name}_error"]))
        for name in found.attrs["averaged"].split()
    }
    numbers = float(event["log10_probability"]), float(event["log10_error"])
    return Probability(
        *numbers, str(event["status"].item()), averages, results.load(found).graphs, found
    )


def _checked_bins(bins: Any) -> int | tuple[float, ...] | None:
    if bins is None or np.ndim(bins) == 0:
        return bins if bins is None else checks.integer("bins", bins, most=900)
    edges = tuple(checks.number("An edge of bins", edge) for edge in bins)
    if not 2 <= len(edges) <= 901 or (np.diff(edges) <= 2e-6 * np.abs(edges[1:])).any():
        raise ValueError("bins must be a number, or from 2 to 901 edges in rising order.")
    return edges


def distribution(
    key: Any,
    ensemble: Ensemble,
    observable: Any,
    *,
    low: float | None = None,
    high: float | None = None,
    bins: Any = None,
    down_to: float | None = None,
    measure: Any = (),
    error: float = 0.1,
    effort: float = 1.0,
    chains: int | None = None,
    keep_degrees: Graphs | None = None,
    out: Any = None,
    resume: bool = False,
    checkpoint_every: float = PERIOD,
    progress: bool | None = None,
    distributed: bool = False,
) -> xr.Dataset:
    """The law of `observable`: `log10_probability`, `log10_error`, `status`, `rate` over `value`.

    Args:
        low, high: the range to report; by default, as far as the chains can get.
        bins: a number of equal bins, or their edges. By default an integer observable has one for
            each value, and another has 40.
        down_to: go no further into a tail than this log10 probability, such as -20.

    The other arguments are those of `probability`. `io.load(law).graphs` holds examples.
    """
    bins = _checked_bins(bins)
    if isinstance(bins, tuple):
        if low is not None or high is not None:
            raise ValueError("Edges of bins set the range. Drop low and high, or give a number.")
        low, high = bins[0], bins[-1]
    low, high, down_to = (
        None if value is None else checks.number(name, value)
        for name, value in (("low", low), ("high", high), ("down_to", down_to))
    )
    if low is not None and high is not None and low > high:
        raise ValueError(f"low ({low:g}) is above high ({high:g}). Exchange them.")
    if down_to is not None and down_to >= 0:
        raise ValueError(f"down_to is a log10 probability, such as -20, and not {down_to:g}.")
    question, saving = questions.Law(low, high, bins, down_to), (out, resume, checkpoint_every)
    settings = (measure, error, effort, chains, keep_degrees, saving)
    with Hosts(distributed) as hosts:
        return answer(key, ensemble, observable, question, *settings, hosts, progress)
