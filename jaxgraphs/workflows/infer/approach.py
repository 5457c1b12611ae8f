"""Bring the parameters near the maximum of a likelihood that only chains can explore.

At first the chains restart from the network and make a few moves (contrastive divergence), so a
start that is far off never sends them far. Then they persist, and the steps are averaged.
"""

from collections.abc import Callable

import numpy as np
import optax

from jaxgraphs.backend import bits
from jaxgraphs.base.types import Seed
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.checkpoints import Job
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows import stochastic_approximation
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.infer.problem import Problem, inverse, member
from jaxgraphs.workflows.stochastic_approximation import Persistent

_FEW_MOVES = 64
_MOST_CONTRASTS = 60
_WARM_UP = 6  # calm steps before averaging begins
_AVERAGED = 8  # at effort 1, as are the next two
_LONGEST = 32  # iterations of the chains between two steps
_BUDGET = 1000  # iterations in all
_PATIENCE = 10  # steps that bring the chains no nearer
_FORGOTTEN = 0.6  # a correlation
_TRUST = 8.0  # at first: the most by which a full step may change a chain's relative log weight


def deviations(of_graphs: np.ndarray, of_network: np.ndarray) -> np.ndarray:
    """Scores less the network's. What only rounding tells apart is equal."""
    differences = of_graphs - of_network
    return differences * (np.abs(differences).max(axis=0) > 4e-6 * np.abs(of_network[0]))


def _memory(before: np.ndarray, after: np.ndarray) -> float:
    """The correlation over the chains of the slowest combination of scores."""
    first, second = before - before.mean(axis=0), after - after.mean(axis=0)
    covariance = inverse(first.T @ first + second.T @ second)[0]
    return float(np.linalg.eigvals(covariance @ (first.T @ second + second.T @ first)).real.max())


class Approach:
    def __init__(self, problem: Problem, seed: Seed, job: Job) -> None:
        self.problem, self.seed, self.job = problem, seed, job
        self.values, self.spec = problem.start, problem.spec(problem.start)
        self.chains = int(np.clip(2**16 // max(problem.network.links, 1), 32, 256))
        self.copies = member(self.spec, problem.network)[np.zeros(self.chains, int)]
        self.graphs, self.done = self.copies, 0
        self.trust, self.last = _TRUST, np.zeros(len(self.values))

    def _scores(self) -> Callable[[Graphs], np.ndarray]:
        slopes = self.problem.slopes(self.values, self.spec)
        of_network = scores.scores(self.spec, slopes, self.copies)
        return lambda graphs: deviations(scores.scores(self.spec, slopes, graphs), of_network)

    def _step(self, found: np.ndarray, calm: int) -> float:
        """Returns how far the chains' mean was from the network, in squared standard errors."""
        gradient = found.mean(axis=0)
        spread = found - gradient
        information = spread.T @ spread / len(found)
        information += np.diag(gradient**2 * (np.ptp(found, axis=0) == 0))
        natural = inverse(information)[0] @ gradient
        reach, goes_on = np.abs(spread @ natural).max(), natural @ information @ self.last < 0
        self.trust = 1.5 * self.trust if goes_on and reach > self.trust else _TRUST
        limit = optax.scale(self.trust / max(reach, self.trust))
        self.last = stochastic_approximation.descent(natural, limit, calm, _WARM_UP)
        self.values, self.spec = self.problem.stepped(self.values, self.last)
        return float(gradient @ natural)

    def _chains(self, steps: int = 0) -> Persistent:
        links, step_multiple = self.problem.network.links, Sampler(self.spec).step_multiple
        return Persistent(self.chains, max(links, _FEW_MOVES), step_multiple, self.job, steps)

    def _contrast(self) -> None:
        chains, seed = self._chains(_FEW_MOVES), bits.round_seed(self.seed, 0)
        for done in range(_MOST_CONTRASTS):
            graphs = chains.iterate(Sampler(self.spec), seed, self.copies, done)
            if self._step(self._scores()(graphs), 0) < 2 * len(self.values) / self.chains:
                return

    def _renew(self, most: int) -> np.ndarray:
        """Until the scores forget the last step's. Chains that lag would make the values swing."""
        chains, seed = self._chains(), bits.round_seed(self.seed, 1)
        sampler, scores_of = Sampler(self.spec), self._scores()
        if self.done == 0:  # copies of one graph have no correlation to lose
            self.graphs, self.done = chains.iterate(sampler, seed, self.copies, 0), 1
        before = scores_of(self.graphs)
        for _ in range(most):
            self.graphs = chains.iterate(sampler, seed, self.graphs, self.done)
            self.done += 1
            if _memory(before, found := scores_of(self.graphs)) < _FORGOTTEN:
                break
        return found

    def run(self, effort: float) -> np.ndarray:
        self.job.progress.stage("approaching", None, "moves")
        self._contrast()
        calm, wanted, average = 0, _WARM_UP + max(round(_AVERAGED * effort), 4), self.values
        least, nearest, stalled = np.inf, self.values, 0
        while stalled < _PATIENCE and self.done < _BUDGET * max(effort, 1):
            values = self.values
            distance = self._step(self._renew(round(_LONGEST * max(effort, 1))), calm)
            stalled += 1
            if distance < least:
                least, nearest, stalled = distance, values, 0
            if distance < 1 + 2 * len(self.values) / self.chains:
                average = stochastic_approximation.averaged(
                    average, self.values, max(calm - _WARM_UP, 0)
                )
                calm, stalled = calm + 1, 0
                if calm == wanted:
                    return average
        raise self.problem.degenerate(
            nearest, "Chains that began at the network did not settle around it."
        )
