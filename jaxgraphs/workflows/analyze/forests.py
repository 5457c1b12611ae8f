"""Uniform random forests with given degrees, at a cost in proportion to their size.

Undirected forests come from the Gibbs sampler of `samplers.forests`, run from two overdispersed
starts. Its state says which tree each node lies in. One round redraws each tree exactly, cuts some
links, and shuffles the pieces that hang by them. Rooted forests are drawn exactly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Int32

from jaxgraphs.backend import bits, devices
from jaxgraphs.base.types import Data, Indices, Seed
from jaxgraphs.chains import warmup
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
from jaxgraphs.diagnostics import mixing
from jaxgraphs.io.storage.records import Record
from jaxgraphs.samplers import forests
from jaxgraphs.samplers.exact.configuration import with_degrees

_STARTS = ["one large tree", "trees of equal size"]
_FEWEST_CHAINS = 64  # so that the two starts can be compared, however few forests are wanted
_PILOT_CHAINS = 16  # enough to compare two starts, and few beside the usual 256 real ones
_CHUNK = 16  # rounds, which take about a second for a few hundred forests of thousands of nodes
# In rounds. Each round cuts the trees at another scale, so a spacing should hold a few of them. The
# last spacing ends the pilot after about 2500 rounds.
_LIMITS = warmup.Limits(first_spacing=2, last_spacing=128)


@dataclass
class _BurnIn(Record):
    """What a checkpoint stores of the chains, once the pilot has ended."""

    trees: Int32[Data, "chains nodes"]
    done: int
    rounds: int
    failure: str  # why the pilot did not converge, or ""


class _Gibbs(NamedTuple):
    """The kernel. A step is a round, and a chain's state is each node's tree and the links."""

    parts: forests.CodeNodes

    def chunk(self, chains: int) -> int:
        return _CHUNK

    def advance(
        self, seed: Seed, state: tuple, indices: Indices, first: int, rounds: int
    ) -> tuple[tuple, int]:
        shared, trees = (self.parts, seed, np.uint32(first), np.uint32(first + rounds)), state[0]
        workspace = 256 * trees.shape[1]
        return devices.over_chains(
            forests.advance, (), shared, (indices, trees), workspace=workspace
        ), 0


def _dealt(degrees: np.ndarray, trees: int, used: int) -> np.ndarray:
    """Return a start, as the number of each node's tree, for a forest of `trees` trees.

    The nodes of degree above 1 are dealt in turn to the first `used` trees. Each tree then gets the
    leaves that it needs, which are 2 plus the sum of degree - 2 over those nodes.
    """
    inner = np.argsort(-degrees, kind="stable")[: (degrees > 1).sum()]
    found = np.empty(len(degrees), np.int32)
    found[inner] = np.arange(len(inner)) % used
    leaves = 2 + np.bincount(found[inner], degrees[inner] - 2, trees).astype(int)
    found[degrees == 1] = np.repeat(np.arange(trees), leaves)
    return found


def _monitor(driver: Driver) -> dict[str, np.ndarray]:
    """Return the two scalars of each chain by which convergence is judged."""
    trees = np.asarray(driver.without_copies(driver.state[0]))
    sizes = [found[found > 0] for found in map(np.bincount, trees)]
    return {
        "largest_component": np.array([each.max() for each in sizes], float),
        "the mean logarithm of the trees' sizes": np.array([np.log(each).mean() for each in sizes]),
    }


def undirected(seed: Seed, degrees: np.ndarray, chains: int, job: Job) -> tuple[np.ndarray, str]:
    """Return the links of the forests, and any evidence that they are not uniform.

    The links are [chains, links, 2]. The evidence is a text, which is empty if there is none.
    """
    linked = np.flatnonzero(degrees)
    # Isolated nodes are set aside. A forest has as many trees as it has nodes less links.
    degrees, count = degrees[linked], len(linked) - degrees.sum() // 2
    starts = np.stack([_dealt(degrees, count, used) for used in (1, count)])
    kernel = _Gibbs(forests.code_nodes(degrees))
    if (state := job.recovered(_BurnIn)) is None:
        job.progress.stage("tuning", None, "rounds")
        pilot = Driver.start(
            kernel, bits.round_seed(seed, 0), (np.tile(starts, (_PILOT_CHAINS // 2, 1)),), job
        )
        trial = warmup.warm_up(pilot, _monitor, _STARTS, _LIMITS, afterwards=chains)
        # The pilot was stationary all through its last window, so the steps before that suffice.
        first = starts[np.arange(max(chains, _FEWEST_CHAINS)) % 2]
        state = _BurnIn(first, 0, trial.window.first_step, trial.failure)
    driver = Driver.start(kernel, seed, (state.trees,), job, state.done)
    job.keep(lambda: state)
    job.progress.stage("burn-in", (state.rounds - state.done) * len(state.trees), "rounds")
    for _ in driver.chunks(state.rounds - state.done):
        state.trees, state.done = driver.without_copies(driver.state[0]), driver.step
    traces = {name: values[:, None] for name, values in _monitor(driver).items()}
    evidence = mixing.compare_starts(traces, _STARTS)[1] or state.failure
    return linked[np.asarray(driver.state[1])[:chains]], evidence


def rooted(seed: Seed, children: np.ndarray, is_root: np.ndarray, chains: int) -> np.ndarray:
    """Draw rooted forests exactly, as links from parent to child.

    With its roots merged into one node, a forest is a tree, and trees can be drawn exactly.

    `children` is each node's number of children. The result is [chains, links, 2].
    """
    others, roots = np.flatnonzero(~is_root), np.flatnonzero(is_root)
    degrees = np.append(children[others] + 1, children[roots].sum())
    trees = with_degrees(seed, [degrees], True, devices.chain_indices(0, chains))
    parents = np.append(others, -1)[np.asarray(trees.edges)[..., 1]]
    # The children of the merged node, marked by -1, are shared out at random among the roots.
    places = np.tile(np.repeat(roots, children[roots]), (chains, 1))
    parents[parents < 0] = bits.numpy_generator(seed).permuted(places, axis=1).ravel()
    return np.stack([parents, np.broadcast_to(others, parents.shape)], axis=-1)
