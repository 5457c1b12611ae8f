"""Bring the parameters near the maximum of the likelihood, by stochastic approximation.

At first the chains restart from the network at every step, and make only a few moves. This is
contrastive divergence (Hinton, 2002): even if the first guess is far off, the chains stay near the
network. After that the chains persist, and the iterates are averaged. The result may be rough,
since `mcmc_mle` refines it.

A graph's scores are the derivatives of its log weight in the parameters. The gradient of the log
likelihood is the network's scores less their mean over the chains. A natural-gradient step
multiplies it by the inverse of the scores' covariance, which is Fisher's information.
"""

from collections.abc import Callable

import numpy as np

from jaxgraphs.backend import bits
from jaxgraphs.base.types import Seed
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows import stochastic_approximation
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.infer.problem import Problem, inverse, member

# Contrastive divergence makes this many moves from the network, which is enough for every score to
# vary. It takes at most this many steps, which can cross a very long way in the parameters.
_FEW_MOVES, _MOST_CONTRASTS = 64, 60
# Only steps of the parameters at which the chains are near the network count here. The first few
# are discarded, and the next few (at effort 1) are averaged. The final run does the precise work.
_WARM_UP, _AVERAGED = 6, 8
# An iteration is several attempted moves for each link. At effort 1, these are the most iterations
# between two steps, and the most in all. A model that needs more is too slow for the final run.
_LONGEST, _BUDGET = 32, 1000
# After this many steps in a row that bring the chains no nearer, the model counts as degenerate.
_PATIENCE = 10
# Between two steps, the chains run until the autocorrelation of their scores is below this. Chains
# that lag more would make the parameters swing.
_DECORRELATED = 0.6


def deviations(of_graphs: np.ndarray, of_network: np.ndarray) -> np.ndarray:
    """Subtract the network's scores from the graphs', which are [graphs, parameters].

    A score that differs only by float32 rounding on all graphs counts as equal.
    """
    differences = of_graphs - of_network
    return differences * (np.abs(differences).max(axis=0) > 4e-6 * np.abs(of_network[0]))


def _autocorrelation(before: np.ndarray, after: np.ndarray) -> float:
    """Return the correlation, over the chains, of the slowest combination of the scores.

    `before` and `after` are [chains, parameters], at two times. The result is the largest
    eigenvalue of the symmetrised lagged covariance, relative to the covariance at equal times.
    """
    first, second = before - before.mean(axis=0), after - after.mean(axis=0)
    covariance = inverse(first.T @ first + second.T @ second)[0]
    return float(np.linalg.eigvals(covariance @ (first.T @ second + second.T @ first)).real.max())


class StochasticApproximation:
    """The parameters, their optimiser, and the chains that estimate the gradient."""

    def __init__(self, problem: Problem, seed: Seed, job: Job) -> None:
        self.problem, self.seed, self.job = problem, seed, job
        self.values, self.spec = problem.start, problem.spec(problem.start)
        chains = int(np.clip(2**16 // max(problem.network.links, 1), 32, 256))
        self.copies = member(self.spec, problem.network)[np.zeros(chains, int)]
        # Even at the maximum, the distance that `_step` returns has a mean of parameters / chains,
        # from sampling noise. Up to twice that is put down to noise.
        self.noise = 2 * len(self.values) / chains
        limit = stochastic_approximation.trust_region()
        self.optimiser = stochastic_approximation.Optimiser(limit, len(self.values), _WARM_UP)

    def _scorer(self) -> Callable[[Driver[Graphs]], np.ndarray]:
        """Return a function that gives the `deviations` of the chains, at the present values."""
        spec, slopes = self.spec, self.problem.slopes(self.values, self.spec)
        of_network = scores.scores(spec, slopes, self.copies)
        return lambda driver: deviations(
            driver.without_copies(scores.scores(spec, slopes, driver.state)), of_network
        )

    def _step(self, found: np.ndarray, near: float) -> float:
        """Take a natural-gradient step from the chains' deviations `found`.

        Returns the distance of their mean from the network, in squared standard deviations. The
        learning rate decays only if that is under `near`.
        """
        gradient = found.mean(axis=0)
        spread = found - gradient
        information = spread.T @ spread / len(found)
        # A score that is the same on all chains has no variance to scale its step. Its squared
        # deviation stands in, so that the step still moves towards the network.
        information += np.diag(gradient**2 * (np.ptp(found, axis=0) == 0))
        natural = inverse(information)[0] @ gradient
        distance = float(gradient @ natural)
        change = self.optimiser.step(natural, distance < near, spread=spread)
        self.values, self.spec = self.problem.stepped(self.values, change)
        return distance

    def _contrastive_divergence(self) -> None:
        """Take steps from chains that restart at the network, until their drift is only noise."""
        for done in range(_MOST_CONTRASTS):
            sampler, seed = Sampler(self.spec), bits.round_seed(self.seed, 0)
            steps = max(_FEW_MOVES, sampler.step_multiple)
            driver = Driver.start(sampler, seed, self.copies, self.job, done * steps)
            driver.advance(steps)
            if self._step(self._scorer()(driver), near=0) < self.noise:
                return

    def _decorrelate(self, driver: Driver[Graphs], steps: int, most: int) -> np.ndarray:
        """Run the chains under the present values until they decorrelate. Returns their deviations.

        They make at most `most` iterations, each of `steps` attempted moves.
        """
        driver.kernel, score = Sampler(self.spec), self._scorer()
        before = score(driver)
        for _ in range(most):
            driver.advance(steps)
            if _autocorrelation(before, found := score(driver)) < _DECORRELATED:
                break
        return found

    def run(self, effort: float) -> np.ndarray:
        """Return the averaged parameters. Raises `NoEstimate` if the chains never come near."""
        self.job.progress.stage("approaching", None, "moves")
        self._contrastive_divergence()
        sampler, links = Sampler(self.spec), max(self.problem.network.links, _FEW_MOVES)
        steps, near = stochastic_approximation.iteration_steps(sampler, links), 1 + self.noise
        driver = Driver.start(sampler, bits.round_seed(self.seed, 1), self.copies, self.job)
        # The chains begin as copies of one graph, and must differ before a correlation exists.
        driver.advance(steps)
        near_steps, wanted, average = 0, _WARM_UP + max(round(_AVERAGED * effort), 4), self.values
        least, nearest, stalled = np.inf, self.values, 0
        while stalled < _PATIENCE and driver.step < _BUDGET * max(effort, 1) * steps:
            values, found = (
                self.values,
                self._decorrelate(driver, steps, round(_LONGEST * max(effort, 1))),
            )
            distance, stalled = self._step(found, near), stalled + 1
            if distance < least:
                least, nearest, stalled = distance, values, 0
            if distance < near:
                counted = max(near_steps - _WARM_UP, 0)
                average = stochastic_approximation.averaged(average, self.values, counted)
                near_steps, stalled = near_steps + 1, 0
                if near_steps == wanted:
                    return average
        raise self.problem.degenerate(
            nearest, "Chains that began at the network did not settle around it."
        )
