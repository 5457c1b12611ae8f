"""The public call `fit_weights`: find weights that give a wanted degree distribution.

For large trees and multigraphs the weights are known. At a finite size, and for simple graphs, they
must be fitted, which Burda, Correia and Krzywicki (2001) left as an open problem.
"""

import hashlib
import itertools
import json
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import softmax

from jaxgraphs import weights
from jaxgraphs.backend import bits
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.base.types import FilePath, Key
from jaxgraphs.chains import starts
from jaxgraphs.chains.job import PERIOD, Job, OutOfTime, deadline_of
from jaxgraphs.chains.progress import during
from jaxgraphs.diagnostics import estimates, reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.io import atomic, weight_tables
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.theory.boxes import tilt
from jaxgraphs.weights import WeightsLike
from jaxgraphs.workflows.fit_weights.descent import Fitting


@dataclass(frozen=True)
class Fit:
    """The result of `fit_weights`, which explains its attributes."""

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


class Goal(NamedTuple):
    """The degree distribution that a fit aims at."""

    wanted: np.ndarray  # the user's target, as the share P_n of the nodes with each degree n
    aim: np.ndarray  # the nearest law that the size allows
    notes: list[Diagnostic]  # why they differ


def attainable(spec: Spec, target: WeightsLike) -> Goal:
    """Find the nearest distribution that has these graphs' range of degrees and mean degree.

    Impossible degrees are dropped, and the rest is multiplied by the exponential in the degree that
    gives the right mean. That is the nearest law in relative entropy.
    """
    given = weights.as_weights(target)
    traits, largest = weights.traits_of(given), spec.log_weights.shape[1] - 1
    # A target that has a last degree is read up to it, to see how much lies beyond `largest`.
    logs = given.log(
        np.arange(min(traits.last or largest, 2**24) + 1), trees=traits.couplings and spec.tree
    )
    wanted, notes = softmax(logs), []
    kept = logs[: largest + 1].copy()
    kept[0] = -np.inf if spec.connected else kept[0]
    if (lost := 1 - wanted[: largest + 1][kept > -np.inf].sum()) > 1e-9:
        notes.append(
            f"The target gives a share of {lost:.3g} to degrees that these graphs cannot have: "
            f"theirs run from {int(spec.connected)} to {largest}. That part was left out."
        )
    allowed, mean = np.flatnonzero(kept > -np.inf), spec.balls / spec.nodes
    if not len(allowed) or not allowed[0] <= mean <= allowed[-1]:
        raise InputError(
            f"These graphs have a mean degree of {mean:.4g}, which no mixture of the target's "
            "degrees has. Change the target, or the size of the graphs."
        )
    degrees = np.arange(len(kept))
    own = float(softmax(kept) @ degrees)
    if abs(own - mean) > 0.002 * mean:
        links = counted(round(own * spec.nodes / 2), "link")
        notes.append(
            f"The target's mean degree is {own:.4g}, but that of these graphs is {mean:.4g}. So "
            "the fit aimed at the nearest distribution with the right mean, which is the target "
            "times an exponential in the degree. To match the target itself, "
            + (f"give it a mean of {mean:.4g}." if spec.tree else f"use {links}.")
        )
    return Goal(
        wanted,
        softmax(kept + tilt(kept, mean) * degrees),
        [Diagnostic("poor-fit", note) for note in notes],
    )


def _first_guess(spec: Spec, aim: np.ndarray) -> WeightsLike:
    """Return the weights that give large trees or multigraphs the degree distribution `aim`.

    A causal tree must grow at the rate P(degree > n) / P_n (Krapivsky and Redner, 2001), which is
    n w_(n+1) / w_n. That rate is undefined in a gap of the degrees, where `aim` has to do.
    """
    shares = np.trim_zeros(aim[1:], "b")
    if not (spec.causal and shares.all()):
        return aim
    rates = np.cumsum(shares[::-1])[-2::-1] / shares[:-1] / np.arange(1, len(shares))
    return weights.table(np.append([-np.inf, 0], np.log(rates).cumsum()), log=True)


def conclusion(fitting: Fitting, shares: np.ndarray, goal: Goal, tolerance: float) -> xr.Dataset:
    """Build the result from each fresh chain's `shares` of the degrees."""
    degrees, unmixed = len(fitting.aim), fitting.on_mixing(shares)
    off_target = fitting.on_misfit(shares, goal.wanted, tolerance)
    # The fit cannot converge if a graph should have `tolerance` nodes or more at degrees beyond
    # those that were fitted.
    is_whole = goal.wanted[degrees:].sum() * fitting.spec.nodes < tolerance
    notes = (
        goal.notes + (unmixed or fitting.on_misfit(shares, fitting.aim, tolerance)) or off_target
    )
    return _table(fitting, goal, shares, bool(is_whole and not (unmixed or off_target)), notes)


def _table(
    fitting: Fitting, goal: Goal, shares: np.ndarray, converged: bool, notes: list[Diagnostic]
) -> xr.Dataset:
    degrees, (achieved, error) = len(fitting.aim), estimates.mean_and_error(shares)
    columns = {
        "log_weight": fitting.log_weights(fitting.latest)[0, :degrees],
        "target": goal.wanted[:degrees],
        "achieved": achieved,
        "error": error,
    }
    about = {"kind": "fit", "converged": converged, "notes": reporting.messages(notes)}
    about["notes_codes"] = [each.code for each in notes]
    about["settings"] = json.dumps(fitting.job.settings)
    return xr.Dataset({name: ("degree", column) for name, column in columns.items()}, attrs=about)


def _run(fitting: Fitting, goal: Goal, tolerance: float, effort: float) -> xr.Dataset:
    """Complete the fit and write its result, or at the time limit save its state."""
    job = fitting.job
    try:
        found = conclusion(fitting, fitting.run(tolerance, effort), goal, tolerance)
    except OutOfTime:
        job.release()
        notes = [*goal.notes, job.cut_short("before the weights were checked")]
        return _table(fitting, goal, np.full((1, len(fitting.aim)), np.nan), False, notes)
    job.finish(found)
    return found


def checked_chains(spec: Spec, chains: int | None) -> int:
    """Refuse an ensemble that cannot be fitted, and return the number of chains."""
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
    max_time: float | None = None,
) -> Fit:
    """Find node weights under which random graphs have a given degree distribution.

    Let P_n be the share of nodes that have degree n. The weights that give it are known only for
    large trees and multigraphs. At a finite size, and on simple graphs, they must be fitted. This
    is done by stochastic approximation (Robbins and Monro, 1951): Markov chains keep running while
    the weights are adjusted to match the degree histogram (Younes, 1999). Fresh chains then measure
    P_n under the fitted weights.

    The numbers of nodes and links fix the mean degree. A target with another mean is tilted, that
    is, multiplied by the exponential in n that gives the right mean. This is the nearest
    distribution in relative entropy. Degrees that the graphs cannot have, such as N or more in a
    simple graph of N nodes, are left out. `notes` reports either change.

    Args:
        key: a JAX random key.
        ensemble: the kind and size of the graphs. They must be undirected and not bipartite, with a
            fixed number of links. The ensemble's own node weights are not used.
        target: the wanted P_n, in any form that weights take, such as a list or a dict by degree.
            It need not be normalised.
        tolerance: the relative deviation from the target that is allowed in each logarithmic bin of
            the degree. A deviation within 3.5 standard errors is always allowed.
        effort: a factor on the most iterations that the fit may make.
        chains: the number of chains, at least 8. By default it is from 16 for large graphs to 256
            for small ones.
        out: a CSV file for the result. Checkpoints are then saved beside it. By default nothing is
            written.
        resume, checkpoint_every, progress: as for `sample`.
        max_time: the seconds after which the fit ends, with a warning. Its weights so far are then
            unchecked, so `converged` is False and `achieved` is NaN. With `out`, only the
            checkpoint is saved, to be resumed.

    Returns:
        An object with these attributes.

        - `weights`: the fitted `Weights`, to give to an ensemble of the same kind and size. Those
          that were fitted to `GrowingTrees` are for `CausalTrees`.
        - `converged`: whether the fresh chains match the target as you gave it. It is also False if
          chains from different starts disagree, since a mixture of phases can match a target that
          no single phase does. A fit that has not converged raises a `SamplingWarning`.
        - `notes`: sentences on any change to the target, and on why the fit has not converged, with
          its worst bin.
        - `target`, `achieved` and `error`: arrays by degree of the wanted P_n, that of the fresh
          chains, and the standard error of the latter.
        - `save(path, overwrite=False)`: a method that writes the table which `io.read_weights` and
          the option `--weights` read.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> fit = jg.fit_weights(jax.random.key(0), jg.Trees(20), {1: 0.45, 2: 0.2, 3: 0.35})
        >>> fit.converged
        True
    """
    deadline = deadline_of(max_time)
    seed, chains = bits.seed(key), checked_chains(spec_of(ensemble), chains)
    tolerance = checks.number("tolerance", tolerance, above=0)
    effort = checks.number("effort", effort, above=0)
    goal = attainable(spec_of(ensemble), target)
    spec = spec_of(ensemble).with_weights(_first_guess(spec_of(ensemble), goal.aim))
    with during("preparing", progress):
        starts.check_start(spec, "auto", chains)
    settings = results.identity(key, spec)
    settings |= {"tolerance": tolerance, "effort": effort, "chains": chains}
    settings["target"] = hashlib.sha256(np.round(goal.wanted, 9).tobytes()).hexdigest()[:12]
    codec = weight_tables.encode_fit, weight_tables.read_fit
    given = (out, resume, checkpoint_every, None, progress, *codec, deadline)
    with Job("fit", settings, *given) as job:
        if (found := job.finished) is None:
            fitting = Fitting(spec, goal.aim, chains, seed, job)
            found = _run(fitting, goal, tolerance, effort)
        else:
            job.discard()
    if not found.attrs["converged"]:
        codes = found.attrs.get("notes_codes") or itertools.repeat("other")
        reporting.warn(map(Diagnostic, codes, found.attrs["notes"]))
    arrays = {name: found[name].values for name in ("target", "achieved", "error")}
    fitted = weights.table(found["log_weight"].values, log=True)
    return Fit(fitted, found.attrs["converged"], found.attrs["notes"], **arrays, _dataset=found)
