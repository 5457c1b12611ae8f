"""Check the goodness of a fit, by placing the network among graphs of the fitted model.

The method is that of Hunter, Goodreau and Handcock (2008).
"""

import numpy as np
import xarray as xr

from jaxgraphs.backend import bits
from jaxgraphs.base.types import Key
from jaxgraphs.diagnostics import estimates
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io import Network
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import DISTRIBUTIONS, Function, Observables
from jaxgraphs.workflows.comparison import Table
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.sample import recording

_FALSE_ALARM = 0.01  # the probability that the check faults a model that is right
# The network is far from the fitted graphs if it lies 1.7 times as far from their median as their
# 2.5% quantile does. For a normal law that is 3.3 standard deviations.
_TAIL, _BEYOND = 0.025, 1.7
_BIN_RATIO = 1.2  # of the bins of degrees. Each degree below 8 then has a bin of its own.
DEGREE_CURVES = [
    f"degree_distribution{end}" for end in ("", "_null_mean", "_null_low", "_null_high")
]


def unfitted(
    spec: Spec, slopes: list[scores.Coefficients], measure: Observables | None, network: Network
) -> dict[str, Function]:
    """Return the observables for the check: by default, usual ones that the fit does not fix."""
    if measure is not None:
        for name in (named := catalogue.named(measure, network.attributes)):
            recording.check_name(name)
        return catalogue.resolve_all(named, spec.template)
    fitted = [*DISTRIBUTIONS, *(term.name for term in spec.terms), "links"]
    usual = recording.defaults(spec, False)
    names = [name for name, wanted in usual.items() if wanted == name and name not in fitted]
    terms = {function for slope in slopes for function in slope.on_terms}
    functions = catalogue.resolve_all(names, spec.template)
    return {name: function for name, function in functions.items() if function not in terms}


def _is_far(value: float, others: np.ndarray) -> bool:
    """Judge the value by the spread on its own side, since distances have skewed laws."""
    low, middle, high = np.nanquantile(others.astype(float), (_TAIL, 0.5, 1 - _TAIL))
    return bool(
        value < middle - _BEYOND * (middle - low) or value > middle + _BEYOND * (high - middle)
    )


def check(
    key: Key, network: Graphs, functions: dict[str, Function], values: list[np.ndarray]
) -> tuple[xr.Dataset, list[Diagnostic]]:
    """Compare the network with the `values` on fitted graphs. Returns the table and warnings.

    An observable is missed if the network is far out and its p-value is either a bound or
    significant after Bonferroni's correction for the number of observables.
    """
    table = Table(bits.seed(key), functions, network[0], max(map(len, values), default=0))
    table.compare_with(values)
    missed = [
        f"{name} ({row.value:.4g}, against {row.null_mean:.4g} +- {row.null_spread:.2g})"
        for (name, row), others in zip(table.rows.items(), values, strict=True)
        if (row.p_is_bound or row.p * len(functions) < _FALSE_ALARM) and _is_far(row.value, others)
    ]
    note = (
        f"The fitted model does not reproduce the network's {', '.join(missed)}. The standard "
        "errors hold only if the model is right. Add terms, or choose another family."
    )
    misfits = [Diagnostic("poor-fit", note)] if missed else []
    return table.dataset("To lower it, raise effort (--effort)."), table.overflows() + misfits


def _bin_edges(spec: Spec) -> np.ndarray:
    return estimates.logarithmic_bins(4 * max(spec.nodes, spec.links), _BIN_RATIO)


def degree_shares(spec: Spec, graphs: Graphs) -> np.ndarray:
    """Return P_n as [graphs, bins], averaged over the degrees n in each logarithmic bin."""
    edges = _bin_edges(spec)
    counts = [np.histogram(each, edges - 0.5)[0] for each in np.asarray(graphs.degrees)]
    return np.array(counts) / (np.diff(edges) * spec.nodes)


def degree_curves(spec: Spec, network: Graphs, shares: np.ndarray) -> xr.Dataset:
    """Return the network's P_n, with the mean and the central 95% of the fitted `shares`."""
    own, edges = degree_shares(spec, network)[0], _bin_edges(spec)
    curves = own, shares.mean(axis=0), *np.quantile(shares, (_TAIL, 1 - _TAIL), axis=0)
    table = xr.Dataset(
        {name: ("degree", curve) for name, curve in zip(DEGREE_CURVES, curves, strict=True)},
        {"degree": np.sqrt(edges[:-1] * (edges[1:] - 1))},
    )
    return table.isel(degree=slice(np.flatnonzero(own + curves[1])[-1] + 1))
