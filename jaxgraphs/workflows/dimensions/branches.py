"""The slow modes of condensed trees, by importance sampling of the singular node's branches.

In a condensed tree of N nodes, one singular node holds a finite share of all links, and a branch is
a subtree that hangs from it. A mode is an eigenvector of the random walk's transition matrix. It is
slow if its eigenvalue is near 1 or -1.

As N grows, the branches become independent subcritical Galton-Watson trees (Jonsson and
Stefánsson, 2010), and the singular node absorbs the walk. The slow modes live in rare branches that
have a large hub of their own.

So each branch is grown around its largest node. That node's number of children is stratified by
octaves. It lies at depth h with weight m**h, where m is the mean number of children, and the nodes
on the path above it, the spine, have size-biased numbers of children. A branch in which another
node is larger is dropped, so each branch is counted once, and the weights are exact.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from jax import Array

from jaxgraphs.base.types import HostEdges, Seed
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.observables import tree_spectrum
from jaxgraphs.observables.batching import for_each

# The number of independent estimates. Their spread gives the errors, to within about 18%.
_REPLICAS = 16
# A replica grows this many branches around the largest hubs, at effort 1. They dominate the cost.
_BRANCHES = 4
# The number of branches in an octave falls as this power of the hub's degree. At 1 every octave
# would cost the same, and at 0 every octave would have as many branches.
_THINNING = 0.6
# Branches are packed into trees of the largest size divided by one of these. More sizes would waste
# fewer nodes as padding, but each size is compiled.
_SIZE_DIVISORS = (1, 2, 8, 64)
_BATCH = 2  # trees that are measured in one call. Each can have millions of nodes.
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread most evenly modulo 1
# After this many doublings of its time a mode has decayed by exp(-16), to float32 rounding errors.
_DECAYED = 4
_ROOT = -1  # the parent of a branch's first node


class Forest(NamedTuple):
    """Branches, as the parent and the branch of each node. A parent precedes its children."""

    parent: np.ndarray
    branch: np.ndarray


def _draw_children(rng: np.random.Generator, cumulative: np.ndarray, count: int) -> np.ndarray:
    """Draw `count` numbers of children from a cumulative law.

    If the law is cut off, the probability that it lacks gives a number just beyond its end.
    """
    return np.searchsorted(cumulative, rng.random(count), side="right")


def grow(
    rng: np.random.Generator, law: np.ndarray, largest: np.ndarray, depth: np.ndarray
) -> Forest:
    """Grow a branch for each entry of `largest`, one generation at a time.

    Branch i has a node with `largest[i]` children at `depth[i]`, and `law[k]` is the probability of
    k children. A branch is dropped if another node has more children. If t nodes tie, it is kept
    with probability 1 / t.
    """
    count = len(largest)
    biased = law * np.arange(len(law))
    plain, on_spine = law.cumsum(), biased.cumsum() / biased.sum()
    ties, is_beaten = np.zeros(count), np.zeros(count, bool)
    parent, branch, spine = np.full(count, _ROOT), np.arange(count), np.arange(count)
    generations: list[Forest] = []
    first = 0  # the number of the first node of this generation
    while len(branch):
        children = _draw_children(rng, plain, len(branch))
        own = branch[spine]
        goes_on = depth[own] > len(generations)
        children[spine] = np.where(goes_on, _draw_children(rng, on_spine, len(spine)), largest[own])
        as_large = np.flatnonzero(children >= largest[branch])
        ties += np.bincount(branch[as_large], minlength=count)
        is_beaten[branch[as_large][children[as_large] > largest[branch[as_large]]]] = True
        children[is_beaten[branch]] = 0
        generations.append(Forest(parent, branch))
        spine = (children.cumsum() - children)[spine[goes_on & ~is_beaten[own]]]
        places = np.repeat(np.arange(len(branch)), children)
        parent = first + places
        first += len(branch)
        branch = branch[places]
    whole = Forest(*map(np.concatenate, zip(*generations, strict=True)))
    return _select(whole, ~is_beaten & (rng.random(count) * ties < 1))


def _select(forest: Forest, branches: np.ndarray) -> Forest:
    """Return the branches for which `branches` is True, with their nodes renumbered."""
    kept = branches[forest.branch]
    numbers = np.append(kept.cumsum() - 1, _ROOT)
    return Forest(numbers[forest.parent[kept]], forest.branch[kept])


def _as_trees(forest: Forest, most: int) -> Iterator[HostEdges]:
    """Yield trees of up to `most` nodes, in which whole branches hang from the last node.

    Each is padded with leaves of that node, which hold no slow mode.

    The links are [nodes - 1, 2], from child to parent.
    """
    sizes = np.bincount(forest.branch)
    sizes[sizes >= most] = 0  # they relax after the last time, like hubs past the last octave
    stops, branches = sizes.cumsum(), np.arange(len(sizes))
    first = 0
    while first < len(sizes):
        stop = int(np.searchsorted(stops, stops[first] - sizes[first] + most))
        parent = _select(forest, (first <= branches) & (branches < stop) & (sizes > 0)).parent
        nodes = min(size for step in _SIZE_DIVISORS if (size := most // step) > len(parent))
        parent = np.append(parent, np.full(nodes - 1 - len(parent), _ROOT)) % nodes
        yield np.stack([np.arange(nodes - 1), parent], axis=1).astype(np.int32)
        first = stop


def absorbed_modes(
    points: tree_spectrum.Contour, levels: Array, tree: Graphs
) -> tuple[Array, Array]:
    """Return the closed walks and the counts of slow modes, if the last node absorbs the walk."""
    walks = tree_spectrum.closed_walks(points, tree, absorbing=True)
    return walks, tree_spectrum.modes_below(levels, tree, absorbing=True)


def _spectra(edges: list[HostEdges], scales: np.ndarray) -> np.ndarray:
    """Return the two counts of `modes` for each tree, as [trees, 2, scales]."""
    degrees = np.stack([np.bincount(each.ravel()) for each in edges]).astype(np.int32)
    trees = Graphs(cast(Array, np.stack(edges)), cast(Array, degrees), tree=True)
    shared = tree_spectrum.contour(scales), tree_spectrum.levels_of(scales)
    walks, counts = (np.array(each, float) for each in for_each(absorbed_modes, trees, (), shared))
    # Where a tree has no mode as slow as T / 16, its closed walks at time T are only rounding.
    walks[:, _DECAYED:] *= counts[:, :-_DECAYED] > 0
    # Each eigenvalue near 1 has a partner near -1, which the count leaves out.
    return np.stack([walks, 2 * counts], axis=1)


def _weighted_trees(
    seed: Seed, law: np.ndarray, nodes: int, effort: float, job: Job
) -> Iterator[tuple[int, float, HostEdges]]:
    """Yield the replica, the importance weight and the links of each tree of branches."""
    mean = law @ np.arange(len(law))
    octaves = range((len(law) - 1).bit_length())
    job.progress.stage("branches", len(octaves) * _REPLICAS, "forests")
    for octave, replica in itertools.product(octaves, range(_REPLICAS)):
        job.tick()
        job.progress.advance(1)
        odds = law[2**octave : 2 ** (octave + 1)].cumsum()
        if not odds[-1]:
            continue
        rng = np.random.default_rng([*np.asarray(seed).tolist(), octave, replica])
        count = math.ceil(_BRANCHES * effort * (len(law) / 2**octave) ** _THINNING)
        # The hub's degree and depth all but fix the spectrum of a large branch, so they are taken
        # from a randomly shifted lattice (quasi-Monte Carlo).
        uniform = (np.outer((1 / count, _GOLDEN), np.arange(count)) + rng.random((2, 1))) % 1
        largest = 2**octave + np.searchsorted(odds / odds[-1], uniform[0], side="right")
        # The depth is geometric, with the probability (1 - m) m**h.
        depth = (np.log1p(-uniform[1]) / np.log(mean)).astype(int)
        # The branches are grown in parts of about 4 trees each, to bound the memory.
        parts = math.ceil((largest + depth).sum() / (1 - mean) / (4 * nodes))
        for part in np.array_split(np.arange(count), parts):
            for edges in _as_trees(grow(rng, law, largest[part], depth[part]), nodes):
                # The weight is the octave's probability times the sum of m**h, for each branch.
                yield replica, odds[-1] / (1 - mean) / count, edges


def modes(
    seed: Seed, law: np.ndarray, nodes: int, scales: np.ndarray, effort: float, job: Job
) -> np.ndarray:
    """Return two mean counts of a branch's modes, as [2, replicas, scales].

    The first is of the modes that have not decayed by each time, and the second of those that are
    slower than it. The times are `scales`, which double from 4 on. `law[k]` is the probability of k
    children. The branches are packed into trees of up to `nodes` nodes.
    """
    sums = np.zeros((_REPLICAS, 2, len(scales)))
    waiting: dict[int, list[tuple[int, float, HostEdges]]] = defaultdict(list)  # by size

    def add(batch: list[tuple[int, float, HostEdges]]) -> None:
        replicas, weights, edges = map(list, zip(*batch, strict=True))
        # A short batch is padded with its last tree, so that no other shape is compiled.
        found = _spectra(edges + edges[-1:] * (_BATCH - len(batch)), scales)[: len(batch)]
        np.add.at(sums, replicas, np.array(weights)[:, None, None] * found)

    for tree in _weighted_trees(seed, law, nodes, effort, job):
        links = len(tree[2])
        waiting[links].append(tree)
        if len(waiting[links]) == _BATCH:
            add(waiting.pop(links))
    for batch in waiting.values():
        add(batch)
    return sums.swapaxes(0, 1)
