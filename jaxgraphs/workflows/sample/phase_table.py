"""The table of `summary(run, "phases")`: each phase's own means, and its share if that is known.

A run has crossed if a multicanonical bias on one scalar was found to join its phases. The bias
comes with a rough law of that scalar, whose two peaks are the phases, with a valley between them.
Without such a bias each chain stays in its phase, and the shares cannot be known.
"""

import numpy as np
import xarray as xr

from jaxgraphs.diagnostics import estimates, phases
from jaxgraphs.workflows.sample import convergence

_UNCERTAINTY = 2  # the factor to which a phase's share is known from the rough bias alone


def mark_unseen(run: xr.Dataset, scalars: list[str]) -> None:
    """Note by how much the lesser phase may move each mean, if no draw lies in it.

    That is the phase's share times the contrast, which is how far apart the phases lie in a scalar.
    """
    if not np.ptp(_of_crossed(run)[0]):
        share = _UNCERTAINTY * phases.lesser_share(run["crossing_log_probability"].values)
        for name, contrast in zip(sorted(scalars), run["crossing_contrasts"].values, strict=True):
            run[name].attrs["unseen"] = share * contrast


def _of_crossed(run: xr.Dataset) -> tuple[np.ndarray, int]:
    """Label each draw by its side of the valley. Returns the labels and their number."""
    trace = convergence.traces_of(run)[run.attrs["crossing_trace"]]
    edge = run["crossing_edges"].values[phases.valley(run["crossing_log_probability"].values) - 1]
    return (trace > edge).astype(int), 2


def _of_uncrossed(run: xr.Dataset, groups: np.ndarray | None) -> tuple[np.ndarray, int]:
    """Label whole chains: by their means if those fall into clusters, and else by their starts."""
    labels, traces = np.zeros(run.sizes["chain"], int), convergence.traces_of(run)
    if traces and (groups is not None or not run.attrs.get("settled", 1)):
        means = np.stack([trace.mean(axis=1) for trace in traces.values()], axis=1)
        found = sorted(phases.clusters(means, 2), key=lambda rows: means[rows, 0].mean())
        for label, rows in enumerate(found):
            labels[rows] = label
        if len(found) == 1 and groups is not None:
            labels = np.unique(groups, return_inverse=True)[1]
    return np.tile(labels[:, None], run.sizes["draw"]), labels.max() + 1


def _mean_within(trace: np.ndarray, inside: np.ndarray) -> estimates.Estimate:
    """Average the draws that lie `inside` a phase, as a ratio of sums over independent chains."""
    inside = inside & np.isfinite(trace)
    sums, counts = np.where(inside, trace, 0).sum(axis=1), inside.sum(axis=1)
    if (seen := counts > 0).sum() < 2:
        return estimates.Estimate(sums.sum() / counts.sum() if seen.any() else np.nan, np.nan)
    return estimates.jackknife(np.divide, sums[seen], counts[seen])


def table(run: xr.Dataset, names: list[str], groups: np.ndarray | None) -> xr.Dataset:
    """Tabulate the scalars `names`. `groups` are the chains' starts, if those disagree."""
    crossed = "crossed_by" in run.attrs and groups is None
    labels, count = _of_crossed(run) if crossed else _of_uncrossed(run, groups)
    inside = labels == np.arange(count)[:, None, None]
    share, error = estimates.mean_and_error(inside.mean(axis=2).T)
    if crossed:
        # A share of 0 or 1 has no spread, so its error is a bound: 3 / chains by the rule of three,
        # or the share below which a phase is neglected if the run kept to one phase.
        bound = estimates.UNSEEN / len(labels) if run.attrs["crossing_taken"] else phases.NEGLIGIBLE
        error = np.where(np.isin(share, (0, 1)), bound, error)
    elif count > 1:
        share = error = np.full(count, np.nan)
    means = [[_mean_within(run[n].values.astype(float), each) for n in names] for each in inside]
    numbers, axes = np.array(means, float).reshape(count, len(names), 2), ("phase", "observable")
    columns = {"share": ("phase", share), "share_error": ("phase", error)}
    columns["graphs"] = ("phase", inside.sum(axis=(1, 2)))
    within = {"mean": (axes, numbers[..., 0]), "error": (axes, numbers[..., 1])}
    return xr.Dataset(columns | within, {"phase": np.arange(count), "observable": names})
