"""Find the weights by descent, and check them on fresh chains.

The likelihood's gradient in log w_n is the wanted histogram less the sampled one. It is followed
over persistent chains, in a correction to log P_n that is piecewise linear in log n.
"""

from dataclasses import dataclass, replace

import numpy as np
import optax
from jaxtyping import Float

from jaxgraphs import observables, weights
from jaxgraphs.backend import bits
from jaxgraphs.base.types import Seed
from jaxgraphs.chains import starts
from jaxgraphs.diagnostics import estimates, mixing
from jaxgraphs.io.storage.checkpoints import Job
from jaxgraphs.io.storage.records import Chains, Record
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows import stochastic_approximation
from jaxgraphs.workflows.sample import convergence

_WARM_UP = 100  # iterations before averaging begins
_ITERATIONS = 1000  # at effort 1
_SETTLING = 40  # iterations that fresh chains take before they are measured
_COMMON = 0.1  # nodes a graph: a bin with fewer does not prolong the fit


@dataclass
class FitState(Record):
    stage: int  # 0 for the descent, and 1 for the check
    done: int  # of its iterations
    chains: Chains
    sums: Float[np.ndarray, "chains degrees"]  # of P_n over those that count
    correction: Float[np.ndarray, " knots"]
    average: Float[np.ndarray, " knots"]
    checks: int = 0  # iterations that count in the check
    settling: int = _SETTLING
    has_climbs: bool = False  # among its starts, if there are any; not so in older files


def _basis(length: int) -> np.ndarray:
    """[degrees, knots]: hat functions, with a knot at each small degree."""
    knots = np.log1p(np.union1d(estimates.logarithmic_bins(length, 1.25), [length - 1]))
    places = np.log1p(np.arange(length))
    return np.stack([np.interp(places, knots, hat) for hat in np.eye(len(knots))], axis=1)


class Fitting:
    """`spec` has the `aim` as its weights."""

    def __init__(self, spec: Spec, aim: np.ndarray, chains: int, seed: Seed, job: Job) -> None:
        self.spec, self.aim, self.chains, self.seed, self.job = spec, aim, chains, seed, job
        self.sampler, self.basis = Sampler(self.spec), _basis(len(self.aim))
        self.persistent = stochastic_approximation.Persistent(
            chains, spec.links, self.sampler.step_multiple, job
        )
        self.steps, self.indices = self.persistent.steps, self.persistent.indices
        self.bins = estimates.logarithmic_bins(len(self.aim))
        self.state = job.recovered(FitState) or self._fresh(0, *np.zeros((2, self.basis.shape[1])))

    def log_weights(self, correction: np.ndarray) -> np.ndarray:
        logs = self.spec.log_weights.copy()
        logs[0, : len(self.aim)] += self.basis @ correction
        return logs

    def _fresh(self, stage: int, correction: np.ndarray, average: np.ndarray) -> FitState:
        seed, spec = bits.round_seed(self.seed, stage), self.spec
        if stage and spec.exact:  # exact draws under the fitted weights, and not the first
            spec = spec.with_weights(weights.table(self.log_weights(average)[0], log=True))
        graphs = starts.begin(seed, spec, "auto", self.indices, self.chains)
        sums = np.zeros((self.chains, len(self.aim)))
        return FitState(stage, 0, Chains.of(graphs), sums, correction, average, has_climbs=True)

    def run(self, tolerance: float, effort: float) -> np.ndarray:
        """Each fresh chain's mean P_n under the fitted weights."""
        if self.state.stage == 0:
            self.job.keep(self.state)
            self._descend(tolerance, _WARM_UP + max(round(_ITERATIONS * effort), 20))
            fresh = self._fresh(1, self.state.correction, self.state.average)
            settling = round(_SETTLING * max(effort, 1))
            self.state = replace(fresh, checks=self.state.done - _WARM_UP, settling=settling)
        self.job.keep(self.state)
        return self._check()

    def _iterate(self, correction: np.ndarray) -> np.ndarray:
        """Move every chain under these weights, and return each one's P_n."""
        state = self.state
        self.sampler.set_log_weights(self.log_weights(correction))
        seed, graphs = bits.round_seed(self.seed, state.stage), state.chains.graphs(self.spec)
        graphs = self.persistent.iterate(self.sampler, seed, graphs, state.done)
        state.chains, state.done = Chains.of(graphs), state.done + 1
        counts = np.asarray(observables.degree_histogram(graphs))
        return counts[:, : len(self.aim)] / self.spec.nodes

    def _binned(self, shares: np.ndarray) -> np.ndarray:
        return np.add.reduceat(shares, self.bins, axis=-1)

    def _descend(self, tolerance: float, most: int) -> None:
        """Natural-gradient steps, averaged after a warm-up until the noise is small enough."""
        state, basis, aim = self.state, self.basis, self.aim
        # Where a batch holds under one node the data say nothing, and the correction stays flat.
        slopes = np.diff(np.eye(basis.shape[1]), axis=0)
        fisher = basis.T @ (aim[:, None] * basis)
        fisher += (slopes.T @ slopes + 1e-3 * np.eye(len(fisher))) / (self.chains * self.spec.nodes)
        wanted = self._binned(aim)
        common = wanted * self.spec.nodes > _COMMON
        self.job.progress.stage("fitting", None, "moves")
        while state.done < most:
            counted = state.done - _WARM_UP
            if counted >= _WARM_UP:
                error = estimates.mean_and_error(self._binned(state.sums) / counted).error
                if (error[common] <= tolerance / 5 * wanted[common]).all():
                    break
            shares = self._iterate(state.correction)
            gradient = np.linalg.solve(fisher, basis.T @ (shares.mean(axis=0) - aim))
            step = stochastic_approximation.descent(gradient, optax.clip(2.0), state.done, _WARM_UP)
            if counted >= 0:
                state.sums = state.sums + shares
                state.average = stochastic_approximation.averaged(
                    state.average, state.correction, counted
                )
            state.correction = state.correction + step

    def _check(self) -> np.ndarray:
        state = self.state
        total = state.settling + state.checks
        self.job.progress.stage(
            "checking", (total - state.done) * self.steps * self.chains, "moves"
        )
        while state.done < total:
            shares = self._iterate(state.average)
            state.sums = state.sums + shares * (state.done > state.settling)
        return state.sums / state.checks

    def disagreement(self, shares: np.ndarray) -> list[str]:
        """A mixture of phases can match a target that none of them does."""
        names, binned = starts.names(self.spec, "auto"), self._binned(shares).T[..., None]
        if names and not self.state.has_climbs:
            names = list(starts.by_degrees(self.spec))
        groups = self.indices % max(len(names), 1)
        odds = np.array([mixing.between_groups(each, groups) for each in binned])
        if odds.min() >= mixing.FALSE_ALARM / len(odds):
            return []
        what = f"the share of degrees from {self.bins[odds.argmin()]}"
        how = convergence.contrast(what, binned[odds.argmin()], groups, names)
        return [
            f"The chains have not mixed under the fitted weights: {how}. Cut the target off at a "
            "lower degree, so that no hub can take over, or raise effort."
        ]

    def misfit(self, shares: np.ndarray, wanted: np.ndarray, tolerance: float) -> list[str]:
        found, error = estimates.mean_and_error(self._binned(shares))
        wanted = self._binned(wanted[: shares.shape[1]])
        nodes_seen = self.chains * self.spec.nodes * self.state.checks / 10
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
