"""Bring the parameters near the maximum of a likelihood that only chains can explore.

At first the chains restart from the network and make a few moves (contrastive divergence), so a
start that is far off never sends them far. Then they persist, and the steps are averaged.
"""

import numpy as np
import optax

from jaxgraphs.base.types import Seed
from jaxgraphs.compute import bits
from jaxgraphs.families import scores
from jaxgraphs.fitting import persistent
from jaxgraphs.fitting.persistent import Persistent
from jaxgraphs.fitting.problem import Problem, inverse, member
from jaxgraphs.graphs import Graphs
from jaxgraphs.jobs.checkpoints import Job
from jaxgraphs.mcmc.sampler import Sampler

_FEW_MOVES = 64
_MOST_CONTRASTS = 60
_WARM_UP = 12  # calm iterations before averaging begins
_AVERAGED = 24  # at effort 1
_PATIENCE = 4  # times as many iterations as must be calm
_TRUST = 8.0  # at first: the most by which a full step may change a chain's relative log weight


def deviations(of_graphs: np.ndarray, of_network: np.ndarray) -> np.ndarray:
    """Scores less the network's. What only rounding tells apart is equal."""
    differences = of_graphs - of_network
    return differences * (np.abs(differences).max(axis=0) > 4e-6 * np.abs(of_network[0]))


class Approach:
    def __init__(self, problem: Problem, seed: Seed, job: Job) -> None:
        self.problem, self.seed, self.job = problem, seed, job
        self.values, self.spec = problem.start, problem.spec(problem.start)
        self.chains = int(np.clip(2**16 // max(problem.network.links, 1), 32, 256))
        self.copies = member(self.spec, problem.network)[np.zeros(self.chains, int)]
        self.trust, self.last = _TRUST, np.zeros(len(self.values))

    def _step(self, graphs: Graphs, calm: int) -> float:
        """Returns how far the chains' mean was from the network, in squared standard errors."""
        slopes = self.problem.slopes(self.values, self.spec)
        found = deviations(*(scores.scores(self.spec, slopes, of) for of in (graphs, self.copies)))
        gradient = found.mean(axis=0)
        spread = found - gradient
        information = spread.T @ spread / len(found)
        information += np.diag(gradient**2 * (np.ptp(found, axis=0) == 0))
        natural = inverse(information)[0] @ gradient
        reach, goes_on = np.abs(spread @ natural).max(), natural @ information @ self.last < 0
        self.trust = 1.5 * self.trust if goes_on and reach > self.trust else _TRUST
        limit = optax.scale(self.trust / max(reach, self.trust))
        self.last = persistent.descent(natural, limit, calm, _WARM_UP)
        self.values, self.spec = self.problem.stepped(self.values, self.last)
        return float(gradient @ natural)

    def _chains(self, steps: int = 0) -> Persistent:
        links, grain = self.problem.network.links, Sampler(self.spec).grain
        return Persistent(self.chains, max(links, _FEW_MOVES), grain, self.job, steps)

    def _contrast(self) -> None:
        chains, seed = self._chains(_FEW_MOVES), bits.round_seed(self.seed, 0)
        for done in range(_MOST_CONTRASTS):
            graphs = chains.iterate(Sampler(self.spec), seed, self.copies, done)
            if self._step(graphs, 0) < 2 * len(self.values) / self.chains:
                return

    def run(self, effort: float) -> np.ndarray:
        self.job.progress.stage("approaching", None, "moves")
        self._contrast()
        chains, seed, graphs = self._chains(), bits.round_seed(self.seed, 1), self.copies
        calm, wanted, average = 0, _WARM_UP + max(round(_AVERAGED * effort), 4), self.values
        for done in range(_PATIENCE * wanted):
            graphs = chains.iterate(Sampler(self.spec), seed, graphs, done)
            if self._step(graphs, calm) < 1 + 2 * len(self.values) / self.chains:
                average = persistent.averaged(average, self.values, max(calm - _WARM_UP, 0))
                if (calm := calm + 1) == wanted:
                    return average
        raise self.problem.degenerate(
            self.values, "Chains that began at the network did not settle around it."
        )
