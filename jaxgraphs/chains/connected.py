"""Choose the quickest way to swap the links of a connected graph.

A search at each move costs about L / sqrt(C) steps, for L links and C independent cycles. Rounds of
swaps with one test at their end are cheaper, but only if enough rounds end connected. That is more
likely if each move refuses to cut off a small component, which a short search detects (Viger and
Latapy, 2005). A trial finds how small. The choice changes the speed, and not the law.
"""

import numpy as np

from jaxgraphs.base.types import Seed
from jaxgraphs.chains import pilot
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs.batch import Graphs, as_batch
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers.sampler import Sampler

# A swap that would cut off fewer nodes than a threshold is refused. Here are the thresholds to try,
# and the rough cost of a move with each, in steps of a search. A threshold of 1 needs no search.
_COSTS = {1: 2, 4: 16, 16: 40, 64: 140}
_ROUNDS = 6  # of each chain in a trial
_SELDOM = 1 / 32  # A trial cannot measure a smaller share of kept rounds.


def sampler_for(seed: Seed, spec: Spec, graph: Graphs, job: Job) -> Sampler:
    """Return a sampler of swaps for the connected graphs of `spec` with the degrees of `graph`."""
    job.progress.stage("choosing the test of connectedness", None, "moves")
    copies = as_batch(graph)[np.zeros(pilot.chains_for(spec, 1), int)]
    # Rounds must at least halve the cost, since they make the least spacing longer.
    best, least_cost = Sampler(spec, "swap"), spec.links / (spec.links - spec.nodes + 2) ** 0.5 / 2
    for size, cost in _COSTS.items():
        if cost >= least_cost or size > spec.nodes:
            break
        sampler = Sampler(spec, "swap", least_component=size)
        driver = Driver.start(sampler, seed, copies, job)
        tallies = [
            driver.without_copies(driver.advance(sampler.step_multiple)) for _ in range(_ROUNDS)
        ]
        kept = np.count_nonzero(tallies) / np.size(tallies)
        if kept >= _SELDOM and cost / kept < least_cost:
            # Multiply by 1 / kept, as a power of two, so that a spacing holds a kept round or more.
            sampler.step_multiple <<= round(1 / kept - 1).bit_length()
            best, least_cost = sampler, cost / kept
    return best
