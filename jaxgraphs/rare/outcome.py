"""Turn a search for rare graphs into the Dataset of the result, with its warnings.

The `baseline` of a search is what its first, unbiased run found. The `estimates` hold the log
probability, its error and a status for each output bin, which is a bin that the user sees.
"""

import jax
import numpy as np
import xarray as xr

from jaxgraphs.chains import caveats
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.chains.job import Job
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.noise import with_words
from jaxgraphs.io.storage import results
from jaxgraphs.observables import catalogue
from jaxgraphs.rare import bin_estimates, unexplored
from jaxgraphs.rare.bin_estimates import (
    DRIFTING,
    FEW_TRIPS,
    NOT_MIXED,
    NOT_REACHED,
    OK,
    OVERFLOW,
    BinEstimates,
)
from jaxgraphs.rare.output_bins import OutputBins, Tail
from jaxgraphs.rare.request import Request
from jaxgraphs.rare.search import Search, padded
from jaxgraphs.rare.state import Production, SearchState

_LISTED = 6  # the most values that a warning spells out
_UNRELIABLE = {
    DRIFTING: "the early and the late part of the run disagree",
    FEW_TRIPS: "too few chains went there from typical graphs and came back",
}


def _table(
    search: Search, state: SearchState, output: OutputBins, estimates: BinEstimates
) -> xr.Dataset:
    """Return the variables of the result: a row for each output bin, and the example graphs."""
    baseline, observed = state.baseline, search.variable.observed
    is_reached = estimates.status != NOT_REACHED
    logs = np.where(is_reached, estimates.log_probability, np.nan)
    errors = np.where(is_reached, np.where(estimates.status == OK, estimates.error, np.inf), np.nan)
    # The direct estimate is the histogram of the unbiased run, for comparison. Values outside all
    # bins have the bin -1.
    direct = output.locate(observed(baseline.direct))
    shares = np.bincount(direct + 1, minlength=len(logs) + 1)[1:] / len(direct)
    # If there are phases, that run saw only one of them, so its histogram is not shown.
    is_shown = (shares > 0) & (baseline.phases is None)
    columns = {
        "log10_probability": logs / np.log(10),
        "log10_error": errors / np.log(10),
        "status": estimates.status,
        "rate": -logs / search.spec.nodes,
        "round_trips": estimates.trips,
        "direct_log10_probability": np.log10(np.where(is_shown, shares, np.nan)),
    }
    for name, means, spread in zip(search.request.others, *estimates.averages, strict=True):
        columns[f"{name}_mean"] = means
        columns[f"{name}_error"] = np.where(estimates.status == OK, spread, np.inf)
    law = xr.Dataset({name: ("value", column) for name, column in columns.items()})
    law = law.assign_coords(
        value=output.values, lower=("value", output.edges[:-1]), upper=("value", output.edges[1:])
    )
    values, order = observed(state.examples.values), np.argsort(state.examples.values)
    order = order[output.locate(values[order]) >= 0]
    law["example_value"] = ("example", values[order])
    law["edges"] = (("example", "link", "end"), state.examples.edges[order])
    typical, _ = padded(baseline.typical_edges[:1], None, search.spec)
    law["typical_edges"] = (("link", "end"), typical[0])
    if (words := state.examples.noise) is not None:
        edges = state.examples.edges[order]
        graphs = search.spec.graphs(edges, np.zeros((len(edges), search.spec.nodes), np.int32))
        noise = jax.vmap(lambda graph: graph.noise)(with_words(graphs, words[order]))
        law["link_noise"] = (("example", "link"), np.asarray(noise.links))
        law["node_noise"] = (("example", "node"), np.asarray(noise.nodes))
    return law


def averaged(law: xr.Dataset) -> list[str]:
    """Return the names of the observables that were given to `measure`. They may hold spaces."""
    return [name.removesuffix("_mean") for name in map(str, law) if name.endswith("_mean")]


def _on_bins(
    law: xr.Dataset, request: Request, extremes: np.ndarray, remedy: str
) -> list[Diagnostic]:
    """Warn of the bins that lack a reliable estimate, or the wanted error.

    `extremes` are the least and the greatest value of the observable that exploring saw.
    """
    query, statuses = request.query, law["status"].values
    relation = ("<=" if query.side < 0 else ">=") if isinstance(query, Tail) else "="

    def listed(chosen: np.ndarray) -> str:
        values = [f"{value:.6g}" for value in law["value"].values[chosen]]
        more = f" and {len(values) - _LISTED} more" if len(values) > _LISTED else ""
        return f"{request.name} {relation} {', '.join(values[:_LISTED])}{more}"

    notes = []
    finer = " Or use rare.distribution, whose finer bins help chains to cross barriers."
    for status, cause in _UNRELIABLE.items():
        if (chosen := statuses == status).any():
            message = (
                f'There is no reliable estimate for {listed(chosen)} (status "{status}"), since '
                f"{cause}. {remedy}.{finer if status == FEW_TRIPS and relation != '=' else ''}"
            )
            notes.append(Diagnostic("not-mixed", message))
    # Exploring can find a value to which the chains never return while they are counted.
    output = OutputBins(np.append(law["lower"], law["upper"][-1]), law["value"].values)
    seen = output.locate(np.append(extremes, law["example_value"]))
    was_seen = np.isin(np.arange(len(statuses)), seen)
    found = (
        "The search found such graphs, so they exist, but the chains did not return to them often "
        f"enough to measure their probability. {remedy}."
    )
    absent = (
        f"The search recorded no such graph, and its values ran from {extremes[0]:.6g} to "
        f"{extremes[1]:.6g}. {remedy}, unless no such graph exists."
    )
    for among, account in ((was_seen, found), (~was_seen, absent)):
        if (chosen := among & (statuses == NOT_REACHED)).any():
            message = f'There is no estimate for {listed(chosen)} (status "{NOT_REACHED}").'
            notes.append(Diagnostic("not-reached", f"{message} {account}"))
    if (chosen := (statuses == OK) & (law["log10_error"].values > request.error)).any():
        message = (
            f"The error of log10 P is above its goal of {request.error:g} for {listed(chosen)}. "
            f"{remedy}."
        )
        notes.append(Diagnostic("few-samples", message))
    return notes


def _on_mixing(search: Search, remedy: str) -> list[Diagnostic]:
    """Explain why some bins have the status "not mixed"."""
    baseline, name = search.state.baseline, search.request.name
    remedy += (
        ". Or call rare.distribution on an observable that tells the phases apart, such as "
        f"max_degree, and give {name} to its argument measure."
    )
    if baseline.converged and baseline.phases is None:
        message = (
            f"Chains that came to the same value of {name} from below and from above have not "
            f"mixed, so the graphs with that value may fall into phases. {remedy}"
        )
        return [Diagnostic("not-mixed", message)]
    cause = baseline.disagreement or "the graphs fall into separate phases"
    if baseline.phases is None:  # the status then follows from the unbiased run alone
        remedy = "More effort or time cannot mend that. Try smaller graphs or weaker terms."
    else:
        remedy = f"The bias on {name} did not carry them between the phases often enough. {remedy}"
    unmixed = Diagnostic(
        "not-mixed",
        f"The chains have not mixed, so no error is reliable: without a bias, {cause}. {remedy}",
    )
    return [unmixed, caveats.WIDE_GAPS] if search.spec.has_gaps else [unmixed]


def _judged(
    search: Search, estimates: BinEstimates, remedy: str
) -> tuple[BinEstimates, list[Diagnostic]]:
    """Give all bins a bad status if the whole run is at fault, and gather the run's warnings.

    It is at fault if the unbiased chains did not converge and no phases explain that, or if the
    biased observable overflowed. Returns the estimates and the warnings.
    """
    request, baseline, flags = (
        search.request,
        search.state.baseline,
        search.state.examples.overflowed,
    )
    if not baseline.converged and baseline.phases is None:
        estimates = bin_estimates.flagged(estimates, NOT_MIXED)
    notes = _on_mixing(search, remedy) if (estimates.status == NOT_MIXED).any() else []
    # In `flags`, place 0 is the biased observable, and those given to `measure` follow.
    overflowed = np.flatnonzero(False if flags is None else flags)
    notes += [reporting.overflow([request.name, *request.others][place]) for place in overflowed]
    notes += [
        reporting.shared_noise(name)
        for name, function in request.others.items()
        if catalogue.shares_noise(function, search.spec.template)
    ]
    return bin_estimates.flagged(estimates, OVERFLOW) if 0 in overflowed else estimates, notes


def _on_time_limit(search: Search) -> Diagnostic:
    """Warn that `max_time` ended the search, and say how to get a better result."""
    when = " while it still explored the tails" if search.state.exploration else ""
    remedy = (
        "Run it again with --resume (resume=True) to improve this result"
        if search.job.is_saved
        else "Raise max_time, or give out (--out) so that the search can be resumed"
    )
    return Diagnostic("time-limit", f"max_time ended the search{when}. {remedy}.")


def assemble(
    search: Search, production: Production, estimates: BinEstimates, is_cut_short: bool = False
) -> xr.Dataset:
    """Build the result. All hosts must call this together, and all get the same.

    `is_cut_short` says that the time limit ended the search.
    """
    request, spec, state = search.request, search.spec, search.gathered()
    search.job.keep(lambda: state)  # so that one host can save it if the result cannot be written
    remedy = (
        "Give the search more time" if is_cut_short else f"Raise effort above {request.effort:g}"
    )
    estimates, notes = _judged(search, estimates, remedy)
    law = _table(search, state, production.output, estimates)
    if is_cut_short:
        notes.insert(0, _on_time_limit(search))
    extremes = search.variable.observed(production.reached)
    notes += _on_bins(law, request, extremes, remedy)
    ends, beyond = unexplored.describe(request, law, extremes, state.baseline.typical_edges, remedy)
    notes += beyond
    notes += caveats.on_ergodicity(request.spec, request.move)
    notes += caveats.on_capacity(spec, state.engine.most_links)
    notes += caveats.on_terms(spec, state.engine.graphs.restore(spec), Climber(Job(), request.move))
    law.attrs = {
        "observable": request.name,
        "averaged": " ".join(request.others),
        **reporting.to_attributes(notes),
        **ends,
        "moves": state.engine.moves,
        "windows": production.windows.number,
        "cut_short": int(is_cut_short),
        **search.engine.sweeper.schedule.attributes(),
    }
    return results.describe(law, "rare", spec, request.settings)
