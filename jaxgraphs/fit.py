"""Weights that give a wanted degree distribution at this N and L: the paper's open problem.

The likelihood's gradient in log w_n is the wanted histogram less the sampled one. It is followed
over persistent chains, in a correction to log P_n that is piecewise linear in log n.
"""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import optax
import xarray as xr
from jax import Array
from scipy.special import softmax

from jaxgraphs import checks, estimates, exact, mixing, observables, weights
from jaxgraphs.compute import bits
from jaxgraphs.ensembles import Ensemble, check_ensemble
from jaxgraphs.io import atomic, results, weight_tables
from jaxgraphs.mcmc.sampler import Sampler
from jaxgraphs.runs import starts, verdicts, walking
from jaxgraphs.runs.checkpoints import PERIOD, Job
from jaxgraphs.runs.progress import Progress
from jaxgraphs.theory.boxes import tilt

_WARM_UP = 100  # iterations before averaging begins
_ITERATIONS = 1000  # at effort 1
_SETTLING = 40  # iterations that fresh chains take before they are measured
_COMMON = 0.1  # nodes a graph: a bin with fewer does not prolong the fit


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

    def save(self, path: Any, *, overwrite: bool = False) -> None:
        """Write the table that `io.read_weights` and `--weights` read."""
        atomic.write(
            atomic.check_writable(path, overwrite), weight_tables.encode_fit(self._dataset)
        )


def _attainable(ensemble: Ensemble, target: Any) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The target, the nearest law that the size allows, and why they differ."""
    given = weights.as_weights(target)
    largest = ensemble._log_weights.shape[1] - 1
    logs = given.log(
        np.arange(min(given._last or largest, 2**24) + 1), trees=given._couplings and ensemble._tree
    )
    wanted, notes = softmax(logs), []
    kept = logs[: largest + 1].copy()
    kept[0] = -np.inf if ensemble._connected else kept[0]
    if (lost := 1 - wanted[: largest + 1][kept > -np.inf].sum()) > 1e-9:
        notes.append(
            f"The target gives a share of {lost:.3g} to degrees that these graphs cannot have: "
            f"they run from {int(ensemble._connected)} to {largest}. That part was left out."
        )
    allowed, mean = np.flatnonzero(kept > -np.inf), ensemble._balls / ensemble.nodes
    if not len(allowed) or not allowed[0] <= mean <= allowed[-1]:
        raise ValueError(
            f"These graphs have a mean degree of {mean:.4g}, which no mixture of the target's "
            "degrees has. Change the number of links, or the target."
        )
    degrees = np.arange(len(kept))
    own = softmax(kept) @ degrees
    if abs(own - mean) > 0.002 * mean:
        remedy = "" if ensemble._tree else f" It would fit {round(own * ensemble.nodes / 2)} links."
        notes.append(
            f"The target's mean degree is {own:.4g}, and these graphs have {mean:.4g}.{remedy} The "
            "fit aimed at the nearest law of the right mean, the target times an exponential."
        )
    return wanted, softmax(kept + tilt(kept, mean) * degrees), notes


def _basis(length: int) -> np.ndarray:
    """[degrees, knots]: hat functions, with a knot at each small degree."""
    knots = np.log1p(np.union1d(estimates.logarithmic_bins(length, 1.25), [length - 1]))
    places = np.log1p(np.arange(length))
    return np.stack([np.interp(places, knots, hat) for hat in np.eye(len(knots))], axis=1)


@dataclass
class _Fitting:
    ensemble: Ensemble  # with the aim as its weights
    aim: np.ndarray
    chains: int
    seed: Array
    job: Job
    progress: Progress

    def __post_init__(self) -> None:
        self.sampler, self.basis = Sampler(self.ensemble), _basis(len(self.aim))
        self.steps = max(1 << (8 * self.ensemble.links).bit_length(), self.sampler.grain)
        self.indices = np.arange(self.chains, dtype=np.uint32)
        self.bins = estimates.logarithmic_bins(len(self.aim))

    def log_weights(self, correction: np.ndarray) -> np.ndarray:
        logs = self.ensemble._log_weights.copy()
        logs[0, : len(self.aim)] += self.basis @ correction
        return logs

    def restart(self, stage: int) -> None:
        seed = bits.round_seed(self.seed, stage)
        ensemble = self.ensemble
        if stage and ensemble._exact:  # exact draws under the fitted weights, and not the first
            logs = weights.table(self.log_weights(self.job.state["average"])[0], log=True)
            ensemble = ensemble._variant([logs])
        graphs = starts.begin(seed, ensemble, "auto", self.indices, self.chains)
        sums = np.zeros((self.chains, len(self.aim)))
        self.job.state |= walking.pack(graphs) | {"stage": stage, "done": 0, "sums": sums}

    def iterate(self, correction: np.ndarray) -> np.ndarray:
        """Move every chain under these weights, and return each one's P_n."""
        state = self.job.state
        self.job.tick()
        self.sampler.set_log_weights(self.log_weights(correction))
        graphs, _ = self.sampler.advance(
            bits.round_seed(self.seed, int(state["stage"])),
            walking.unpack(state, self.ensemble),
            self.indices,
            int(state["done"]) * self.steps,
            self.steps,
        )
        state |= walking.pack(graphs) | {"done": state["done"] + 1}
        self.progress.advance(self.steps * self.chains)
        counts = np.asarray(observables.degree_histogram(graphs))
        return counts[:, : len(self.aim)] / self.ensemble.nodes

    def binned(self, shares: np.ndarray) -> np.ndarray:
        return np.add.reduceat(shares, self.bins, axis=-1)

    def descend(self, tolerance: float, most: int) -> None:
        """Natural-gradient steps, averaged after a warm-up until the noise is small enough."""
        state, basis, aim = self.job.state, self.basis, self.aim
        # Where a batch holds under one node the data say nothing, and the correction stays flat.
        slopes = np.diff(np.eye(basis.shape[1]), axis=0)
        fisher = basis.T @ (aim[:, None] * basis)
        fisher += (slopes.T @ slopes + 1e-3 * np.eye(len(fisher))) / (
            self.chains * self.ensemble.nodes
        )
        rate = optax.cosine_decay_schedule(0.4, 2 * _WARM_UP, alpha=0.1)
        wanted = self.binned(aim)
        common = wanted * self.ensemble.nodes > _COMMON
        self.progress.stage("fitting", None, "moves")
        while state["done"] < most:
            counted = state["done"] - _WARM_UP
            if counted >= _WARM_UP:
                error = estimates.mean_and_error(self.binned(state["sums"]) / counted).error
                if (error[common] <= tolerance / 5 * wanted[common]).all():
                    break
            shares = self.iterate(state["correction"])
            gradient = np.linalg.solve(fisher, basis.T @ (shares.mean(axis=0) - aim))
            optimiser = optax.chain(optax.clip(2.0), optax.sgd(float(rate(int(state["done"])))))
            step, _ = optimiser.update(gradient, optimiser.init(gradient))
            if counted >= 0:
                state["sums"] = state["sums"] + shares
                state["average"] = state["average"] + (state["correction"] - state["average"]) / (
                    counted + 1
                )
            state["correction"] = state["correction"] + np.asarray(step, float)
        state["checks"] = state["done"] - _WARM_UP

    def check(self) -> np.ndarray:
        """Each fresh chain's mean P_n under the averaged weights."""
        state = self.job.state
        settling = int(state.get("settling", _SETTLING))
        total = settling + int(state["checks"])
        self.progress.stage(
            "checking", (total - int(state["done"])) * self.steps * self.chains, "moves"
        )
        while state["done"] < total:
            shares = self.iterate(state["average"])
            state["sums"] = state["sums"] + shares * (state["done"] > settling)
        return state["sums"] / state["checks"]

    def disagreement(self, shares: np.ndarray) -> list[str]:
        """A mixture of phases can match a target that none of them does."""
        names, binned = starts.names(self.ensemble, "auto"), self.binned(shares).T[..., None]
        groups = self.indices % max(len(names), 1)
        odds = np.array([mixing.between_groups(each, groups) for each in binned])
        if odds.min() >= mixing.FALSE_ALARM / len(odds):
            return []
        what = f"the share of degrees from {self.bins[odds.argmin()]}"
        how = verdicts.contrast(what, binned[odds.argmin()], groups, names)
        return [
            f"The chains have not mixed under the fitted weights: {how}. Cut the target off at a "
            "lower degree, so that no hub can take over, or raise effort."
        ]

    def misfit(self, shares: np.ndarray, wanted: np.ndarray, tolerance: float) -> list[str]:
        found, error = estimates.mean_and_error(self.binned(shares))
        wanted = self.binned(wanted[: shares.shape[1]])
        nodes_seen = self.chains * self.ensemble.nodes * self.job.state["checks"] / 10
        error = np.where(found > 0, error, np.sqrt(wanted / nodes_seen))
        excess = np.abs(found - wanted) / np.maximum(
            np.maximum(tolerance * wanted, 3.5 * error), 1e-12
        )
        worst = excess.argmax()
        if excess[worst] <= 1:
            return []
        return [
            f"The fit misses the target: degrees from {self.bins[worst]} to "
            f"{np.append(self.bins, len(self.aim))[worst + 1] - 1} have a share of "
            f"{found[worst]:.3g}, not {wanted[worst]:.3g}. Graphs of this size may not hold such a "
            "tail: cut it off, add nodes, or raise effort."
        ]


def fit_weights(
    key: Any,
    ensemble: Ensemble,
    target: Any,
    *,
    tolerance: float = 0.03,
    effort: float = 1.0,
    chains: int | None = None,
    out: Any = None,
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
    seed = bits.seed(key)
    if len(check_ensemble(ensemble)._sides) > 1:
        raise ValueError("Weights can be fitted for trees and undirected one-mode graphs only.")
    tolerance, effort = (
        checks.number(*pair, above=0) for pair in (("tolerance", tolerance), ("effort", effort))
    )
    chains = int(np.clip(2**18 // ensemble.links, 16, 256)) if chains is None else chains
    chains = exact.check_batch(
        checks.integer("chains", chains, 8), ensemble.nodes, ensemble.links, 4
    )
    wanted, aim, notes = _attainable(ensemble, target)
    start = ensemble._variant([aim])
    aim = aim[: start._allowed[0][-1] + 1]
    settings = results.identity(key, start) | {
        "tolerance": tolerance,
        "effort": effort,
        "chains": chains,
    }
    settings["target"] = hashlib.sha256(np.round(wanted, 9).tobytes()).hexdigest()[:12]
    starts.check_start(start, "auto", chains)

    codec: Any = {"encode": weight_tables.encode_fit, "read": weight_tables.read_fit}
    with (
        Job("fit", settings, out, resume, checkpoint_every, **codec) as job,
        Progress(progress) as shown,
    ):
        found = job.finished
        if found is None:
            fitting = _Fitting(start, aim, chains, seed, job, shown)
            if not job.state:
                job.state = dict.fromkeys(
                    ("correction", "average"), np.zeros(fitting.basis.shape[1])
                )
                fitting.restart(0)
            if job.state["stage"] == 0:
                fitting.descend(tolerance, _WARM_UP + max(round(_ITERATIONS * effort), 20))
                fitting.restart(1)
                job.state["settling"] = round(_SETTLING * max(effort, 1))
            shares = fitting.check()
            unmixed = fitting.disagreement(shares)
            missed = unmixed or fitting.misfit(shares, aim, tolerance)
            converged = not (unmixed or fitting.misfit(shares, wanted, tolerance))
            converged &= bool(wanted[len(aim) :].sum() * ensemble.nodes < tolerance)
            columns = {
                "log_weight": fitting.log_weights(job.state["average"])[0, : len(aim)],
                "target": wanted[: len(aim)],
                **dict(zip(("achieved", "error"), estimates.mean_and_error(shares), strict=True)),
            }
            if not converged and not notes + missed:
                missed = fitting.misfit(shares, wanted, tolerance)
            about = {"kind": "fit", "converged": converged, "notes": notes + missed}
            variables = {name: ("degree", column) for name, column in columns.items()}
            found = xr.Dataset(variables, attrs=about | {"settings": json.dumps(settings)})
            job.finish(found)
        job.discard()
    if not found.attrs["converged"]:
        estimates.announce(found.attrs["notes"])
    arrays = {name: found[name].values for name in ("target", "achieved", "error")}
    fitted = weights.table(found["log_weight"].values, log=True)
    return Fit(fitted, found.attrs["converged"], found.attrs["notes"], **arrays, _dataset=found)
