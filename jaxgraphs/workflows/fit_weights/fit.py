"""Weights that give a wanted degree distribution at this N and L: the paper's open problem."""

import hashlib
import json
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from jaxgraphs import weights
from jaxgraphs.backend import bits
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath, Key
from jaxgraphs.chains import starts
from jaxgraphs.diagnostics import estimates
from jaxgraphs.io import weight_tables
from jaxgraphs.io.storage import atomic, results
from jaxgraphs.io.storage.checkpoints import PERIOD, Job
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.weights import WeightsLike
from jaxgraphs.workflows.fit_weights.descent import Fitting
from jaxgraphs.workflows.fit_weights.target import Goal, attainable


@dataclass(frozen=True)
class Fit:
    """`target`, `achieved` and its `error` are by degree; the last two are of fresh chains."""

    weights: weights.Weights
    converged: bool
    notes: list[str]
    target: np.ndarray = field(repr=False)
    achieved: np.ndarray = field(repr=False)
    error: np.ndarray = field(repr=False)
    _dataset: xr.Dataset = field(repr=False)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the table that `io.read_weights` and `--weights` read."""
        atomic.write(
            atomic.check_writable(path, overwrite), weight_tables.encode_fit(self._dataset)
        )


def _conclusion(fitting: Fitting, shares: np.ndarray, goal: Goal, tolerance: float) -> xr.Dataset:
    """From the `shares` of the check."""
    degrees, unmixed = len(fitting.aim), fitting.disagreement(shares)
    off_target = fitting.misfit(shares, goal.wanted, tolerance)
    is_whole = goal.wanted[degrees:].sum() * fitting.spec.nodes < tolerance
    notes = goal.notes + (unmixed or fitting.misfit(shares, fitting.aim, tolerance))
    achieved, error = estimates.mean_and_error(shares)
    columns = {
        "log_weight": fitting.log_weights(fitting.state.average)[0, :degrees],
        "target": goal.wanted[:degrees],
        "achieved": achieved,
        "error": error,
    }
    converged = bool(is_whole and not (unmixed or off_target))
    about = {"kind": "fit", "converged": converged, "notes": notes or off_target}
    about["settings"] = json.dumps(fitting.job.settings)
    return xr.Dataset({name: ("degree", column) for name, column in columns.items()}, attrs=about)


def _checked_chains(spec: Spec, chains: int | None) -> int:
    if len(spec.sides) > 1:
        raise InputError("Weights can be fitted for trees and undirected one-mode graphs only.")
    if spec.fugacity:
        raise InputError(
            "Weights are fitted at a fixed number of links. Give links, not a fugacity."
        )
    chains = int(np.clip(2**18 // spec.links, 16, 256)) if chains is None else chains
    return checks.batch(checks.integer("chains", chains, 8), spec.nodes, spec.links, copies=4)


def fit_weights(
    key: Key,
    ensemble: Ensemble,
    target: WeightsLike,
    *,
    tolerance: float = 0.03,
    effort: float = 1.0,
    chains: int | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    checkpoint_every: float = PERIOD,
    progress: bool | None = None,
) -> Fit:
    """Find weights under which graphs of this kind and size have the degree distribution `target`.

    Args:
        ensemble: its own node weights are not used.
        target: P_n in any form that weights take. It need not be normalised.
        tolerance: the fit has converged if fresh chains are this close to the target, or within
            their error, in each logarithmic bin.
        effort: scales the most work that is spent.
        out: a table of the result; `resume`, `checkpoint_every` and `progress` as for `sample`.
    """
    seed, chains = bits.seed(key), _checked_chains(spec_of(ensemble), chains)
    tolerance = checks.number("tolerance", tolerance, above=0)
    effort = checks.number("effort", effort, above=0)
    goal = attainable(spec_of(ensemble), target)
    spec = spec_of(ensemble).with_weights(goal.aim)
    starts.check_start(spec, "auto", chains)
    settings = results.identity(key, spec)
    settings |= {"tolerance": tolerance, "effort": effort, "chains": chains}
    settings["target"] = hashlib.sha256(np.round(goal.wanted, 9).tobytes()).hexdigest()[:12]
    codec = weight_tables.encode_fit, weight_tables.read_fit
    with Job("fit", settings, out, resume, checkpoint_every, None, progress, *codec) as job:
        if (found := job.finished) is None:
            fitting = Fitting(spec, goal.aim[: spec.allowed[0][-1] + 1], chains, seed, job)
            found = _conclusion(fitting, fitting.run(tolerance, effort), goal, tolerance)
            job.finish(found)
        job.discard()
    if not found.attrs["converged"]:
        estimates.announce(found.attrs["notes"])
    arrays = {name: found[name].values for name in ("target", "achieved", "error")}
    fitted = weights.table(found["log_weight"].values, log=True)
    return Fit(fitted, found.attrs["converged"], found.attrs["notes"], **arrays, _dataset=found)
