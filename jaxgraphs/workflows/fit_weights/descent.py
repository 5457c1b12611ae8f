"""Fit node weights by stochastic approximation, and check them on fresh chains.

A node of degree n has the weight w_n, and P_n is the share of such nodes. We write

    log w_n = log guess_n + correction(n),

where the guess would give very large graphs the wanted P_n, which is called `aim`. Except on causal
trees, it is `aim` itself. The correction is piecewise linear in log(1 + n), so that the rare
degrees of a tail share their few samples. The parameters are its values at the knots, where the
pieces meet. The gradient of the log likelihood in log w_n is the wanted degree histogram less the
sampled one. An iteration moves all chains and then takes one step along that gradient.

The check then begins again from overdispersed starts, and so does not depend on the path that the
fit took.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import optax
from jaxtyping import Float

from jaxgraphs import observables, weights
from jaxgraphs.backend import bits
from jaxgraphs.base.types import Seed
from jaxgraphs.chains import migrations, starts
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
from jaxgraphs.chains.pilot import Pilot
from jaxgraphs.diagnostics import estimates, mixing
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.io.storage.records import As, Record, SavedGraphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows import stochastic_approximation

# The iterations before averaging begins. At our learning rates, the start is forgotten by then.
_WARM_UP = 100
_ITERATIONS = 1000  # the most that are averaged, at effort 1. Most fits stop well before.
_LARGEST_STEP = 2.0  # in a log weight. The gradient of a degree that was hardly seen can be huge.
_LONGEST_BURN_IN = 160  # iterations of the check at effort 1, so that it costs less than the fit
_COMMON = 0.1  # nodes in a graph. A bin with fewer does not prolong the fit, as its noise would.


@dataclass
class FitState(Record):
    """The state of a fit between two iterations."""

    stage: int  # 0 for the descent, and 1 for the check
    done: int  # iterations of that stage
    graphs: SavedGraphs
    sums: Float[np.ndarray, "chains degrees"]  # of P_n, over the iterations that count
    correction: Float[np.ndarray, " knots"]
    average: Float[np.ndarray, " knots"]  # of the corrections since the warm-up
    starts: str  # their names, one on each line
    checks: int = 0  # the iterations that count in the check
    burn_in: Annotated[int, As("settling")] = 0  # the iterations before those


def _basis(length: int) -> np.ndarray:
    """Return hat functions as [degrees, knots]. Each small degree has a knot of its own."""
    knots = np.log1p(np.union1d(estimates.logarithmic_bins(length, 1.25), [length - 1]))
    places = np.log1p(np.arange(length))
    return np.stack([np.interp(places, knots, hat) for hat in np.eye(len(knots))], axis=1)


class Fitting:
    """A fit to the degree distribution `aim`. It begins from the weights of `spec`."""

    def __init__(self, spec: Spec, aim: np.ndarray, chains: int, seed: Seed, job: Job) -> None:
        aim = aim[: spec.allowed[0][-1] + 1]
        self.spec, self.aim, self.chains, self.seed, self.job = spec, aim, chains, seed, job
        self.sampler, self.basis = Sampler(spec), _basis(len(aim))
        self.steps = stochastic_approximation.iteration_steps(self.sampler, spec.links)
        self.bins = estimates.logarithmic_bins(len(aim))
        saved = job.recovered(FitState, functools.partial(migrations.of_fit, spec))
        self.state = saved or self._fresh(0, *np.zeros((2, self.basis.shape[1])))
        job.keep(lambda: self.state)

    @property
    def latest(self) -> np.ndarray:
        """The best correction so far, which is the average once there is one."""
        state = self.state
        return state.average if state.stage or state.done > _WARM_UP else state.correction

    def log_weights(self, correction: np.ndarray) -> np.ndarray:
        logs = self.spec.log_weights.copy()
        logs[0, : len(self.aim)] += self.basis @ correction
        return logs

    def _fresh(self, stage: int, correction: np.ndarray, average: np.ndarray) -> FitState:
        """Begin a stage, with chains at their default starts."""
        seed, spec = bits.round_seed(self.seed, stage), self.spec
        if stage and spec.exact:  # exact draws under the fitted weights, and not the first ones
            spec = spec.with_weights(weights.table(self.log_weights(average)[0], log=True))
        graphs = starts.begin(
            seed, spec, "auto", np.arange(self.chains, dtype=np.uint32), self.chains
        )
        sums, names = np.zeros((self.chains, len(self.aim))), "\n".join(starts.names(spec, "auto"))
        return FitState(stage, 0, SavedGraphs.of(graphs), sums, correction, average, names)

    def _burn_in(self, effort: float) -> int:
        """Return the iterations that fresh chains need under the fitted weights, by a pilot run."""
        if self.spec.exact:
            return 0
        self.sampler.set_log_weights(self.log_weights(self.state.average))
        pilot = Pilot(
            self.seed, self.spec, self.sampler, "auto", "auto", {}, self.job, is_saved=False
        )
        limits = pilot.limits._replace(max_steps=_LONGEST_BURN_IN * max(effort, 1) * self.steps)
        return math.ceil(pilot.run(limits)[0].result.burn_in / self.steps)

    def run(self, tolerance: float, effort: float) -> np.ndarray:
        """Fit the weights. Returns each fresh chain's mean P_n under them."""
        if self.state.stage == 0:
            self._descend(tolerance, _WARM_UP + max(round(_ITERATIONS * effort), 20))
            fresh = self._fresh(1, self.state.correction, self.state.average)
            self.state = replace(
                fresh, checks=self.state.done - _WARM_UP, burn_in=self._burn_in(effort)
            )
        return self._check()

    def _iterate(self, correction: np.ndarray) -> np.ndarray:
        """Move every chain under these weights, and return each one's P_n."""
        state, seed = self.state, bits.round_seed(self.seed, self.state.stage)
        self.sampler.set_log_weights(self.log_weights(correction))
        graphs = state.graphs.restore(self.spec)
        driver = Driver.start(self.sampler, seed, graphs, self.job, state.done * self.steps)
        driver.advance(self.steps)
        graphs = driver.without_copies(driver.state)
        state.graphs, state.done = SavedGraphs.of(graphs), state.done + 1
        return (
            np.asarray(observables.degree_histogram(graphs))[:, : len(self.aim)] / self.spec.nodes
        )

    def _binned(self, shares: np.ndarray) -> np.ndarray:
        return np.add.reduceat(shares, self.bins, axis=-1)

    def _descend(self, tolerance: float, most: int) -> None:
        """Take natural-gradient steps, and average them until the noise is small enough."""
        state, basis, aim = self.state, self.basis, self.aim
        # `fisher` approximates the information for each node, as if the degrees were independent.
        # Where all chains together hold under one node, the data say nothing. A weak penalty on the
        # slope keeps the correction flat there.
        slopes = np.diff(np.eye(basis.shape[1]), axis=0)
        fisher = basis.T @ (aim[:, None] * basis)
        fisher += (slopes.T @ slopes + 1e-3 * np.eye(len(fisher))) / (self.chains * self.spec.nodes)
        wanted = self._binned(aim)
        common = wanted * self.spec.nodes > _COMMON
        limit = optax.clip(_LARGEST_STEP)
        optimiser = stochastic_approximation.Optimiser(limit, len(fisher), _WARM_UP, state.done + 1)
        self.job.progress.stage("fitting", None, "moves")
        # Averaging and then checking take at least as many iterations each as the warm-up.
        least = max(3 * _WARM_UP - state.done, _WARM_UP) * self.steps * self.chains
        self.job.progress.note("", least, is_least=True)
        while state.done < most:
            counted = state.done - _WARM_UP
            if counted >= _WARM_UP:
                error = estimates.mean_and_error(self._binned(state.sums) / counted).error
                # Stop once the noise in every common bin is a fifth of the tolerance.
                if (error[common] <= tolerance / 5 * wanted[common]).all():
                    break
            shares = self._iterate(state.correction)
            if counted >= 0:
                state.sums = state.sums + shares
                state.average = stochastic_approximation.averaged(
                    state.average, state.correction, counted
                )
            gradient = np.linalg.solve(fisher, basis.T @ (shares.mean(axis=0) - aim))
            state.correction = state.correction + optimiser.step(gradient)

    def _check(self) -> np.ndarray:
        """Run the fresh chains under the averaged weights. Returns P_n as [chains, degrees]."""
        state = self.state
        total = state.burn_in + state.checks
        self.job.progress.stage(
            "checking", (total - state.done) * self.steps * self.chains, "moves"
        )
        while state.done < total:
            shares = self._iterate(state.average)
            if state.done > state.burn_in:
                state.sums = state.sums + shares
        return state.sums / state.checks

    def on_mixing(self, shares: np.ndarray) -> list[Diagnostic]:
        """Warn if the starts disagree. A mixture of phases can match a target that none does."""
        names = [
            f"the share of nodes in the bin that begins at degree {first}" for first in self.bins
        ]
        traces = dict(zip(names, self._binned(shares).T[..., None], strict=True))
        disagree, how = mixing.compare_starts(traces, self.state.starts.splitlines())
        message = (
            f"The chains have not mixed under the fitted weights: {how}. Cut the target off at a "
            "lower degree, so that no hub can take over, or raise effort."
        )
        return [Diagnostic("not-mixed", message)] if disagree else []

    def on_misfit(
        self, shares: np.ndarray, wanted: np.ndarray, tolerance: float
    ) -> list[Diagnostic]:
        """Warn of the worst bin, if it misses by more than both the tolerance and 3.5 errors."""
        found, error = estimates.mean_and_error(self._binned(shares))
        wanted = self._binned(wanted[: shares.shape[1]])
        # An empty bin has no spread, so it gets the Poisson error of its wanted share. Only a tenth
        # of the nodes that were measured count as independent for that.
        nodes_seen = self.chains * self.spec.nodes * self.state.checks / 10
        error = np.where(found > 0, error, np.sqrt(wanted / nodes_seen))
        allowed = np.maximum(np.maximum(tolerance * wanted, 3.5 * error), 1e-12)
        worst = (np.abs(found - wanted) / allowed).argmax()
        first, last = self.bins[worst], np.append(self.bins, len(self.aim))[worst + 1] - 1
        degrees = f"{first} to {last}" if last > first else first
        message = (
            f"The fit misses the target: the share of nodes with degree {degrees} is "
            f"{found[worst]:.3g}, and should be {wanted[worst]:.3g}. Graphs of this size may be "
            "unable to have that distribution. Cut the target off at a lower degree, use more "
            "nodes, or raise effort."
        )
        return (
            [Diagnostic("poor-fit", message)] if abs(found - wanted)[worst] > allowed[worst] else []
        )
