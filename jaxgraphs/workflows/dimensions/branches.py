"""The slow modes of condensed trees, from branches of the singular node drawn by importance.

As N grows, the branches become independent Galton-Watson trees that die out, and the singular node
absorbs the walk. The slow modes live in rare branches with a large hub of their own.

So a branch is grown around its largest node. That node's number of children is drawn within one
octave at a time. It lies at depth h with weight m**h, where m is the mean number of children, and
the nodes above it have size-biased numbers. A branch in which another node is larger is dropped,
so each branch is counted once, and the weights are exact.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from jax import Array

from jaxgraphs.base.types import HostEdges, Seed
from jaxgraphs.chains.progress import Progress
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.observables import tree_spectrum
from jaxgraphs.observables.batching import for_each

REPLICAS = 16  # independent estimates, whose spread gives the errors
_BRANCHES = 4  # of each replica, around the largest hubs, at effort 1
_THINNING = 0.6  # their number falls as this power of the hub's degree
_SHRINKINGS = (1, 2, 8, 64)  # of the trees that hold them. Each size is compiled.
_BATCH = 2  # trees
_GOLDEN = (5**0.5 - 1) / 2
_DECAYED = 4  # doublings of time after which a mode has left only rounding errors
_ROOT = -1


class Forest(NamedTuple):
    """Node by node. A parent comes before its children."""

    parent: np.ndarray
    branch: np.ndarray


def _drawn(rng: np.random.Generator, cumulative: np.ndarray, count: int) -> np.ndarray:
    """What the law lacks of 1 gives a number beyond its end."""
    return np.searchsorted(cumulative, rng.random(count), side="right")


def grow(
    rng: np.random.Generator, law: np.ndarray, largest: np.ndarray, depth: np.ndarray
) -> Forest:
    """Branches around a node at `depth` with `largest` children, where it stays the largest.

    `law[k]` is the probability of k children.
    """
    count, biased = len(largest), law * np.arange(len(law))
    plain, above = law.cumsum(), biased.cumsum() / biased.sum()
    ties, is_beaten = np.zeros(count), np.zeros(count, bool)
    parent, branch, spine = np.full(count, _ROOT), np.arange(count), np.arange(count)
    generations: list[Forest] = []
    first = 0
    while len(branch):
        children, own = _drawn(rng, plain, len(branch)), branch[spine]
        goes_on = depth[own] > len(generations)
        children[spine] = np.where(goes_on, _drawn(rng, above, len(spine)), largest[own])
        rivals = np.flatnonzero(children >= largest[branch])
        ties += np.bincount(branch[rivals], minlength=count)
        is_beaten[branch[rivals][children[rivals] > largest[branch[rivals]]]] = True
        children[is_beaten[branch]] = 0
        generations.append(Forest(parent, branch))
        spine = (children.cumsum() - children)[spine[goes_on & ~is_beaten[own]]]
        places = np.repeat(np.arange(len(branch)), children)
        parent, first, branch = first + places, first + len(branch), branch[places]
    whole = Forest(*map(np.concatenate, zip(*generations, strict=True)))
    return _chosen(whole, ~is_beaten & (rng.random(count) * ties < 1))


def _chosen(forest: Forest, branches: np.ndarray) -> Forest:
    kept = branches[forest.branch]
    numbers = np.append(kept.cumsum() - 1, _ROOT)
    return Forest(numbers[forest.parent[kept]], forest.branch[kept])


def _as_trees(forest: Forest, most: int) -> Iterator[HostEdges]:
    """Whole branches on the last node, filled up with leaves, which hold no slow mode."""
    sizes = np.bincount(forest.branch)
    sizes[sizes >= most] = 0  # they relax after the last time, as do hubs past the last octave
    stops, branches, first = sizes.cumsum(), np.arange(len(sizes)), 0
    while first < len(sizes):
        stop = int(np.searchsorted(stops, stops[first] - sizes[first] + most))
        parent = _chosen(forest, (first <= branches) & (branches < stop) & (sizes > 0)).parent
        nodes = min(size for step in _SHRINKINGS if (size := most // step) > len(parent))
        parent = np.append(parent, np.full(nodes - 1 - len(parent), _ROOT)) % nodes
        yield np.stack([np.arange(nodes - 1), parent], axis=1).astype(np.int32)
        first = stop


def _absorbed_modes(
    points: tree_spectrum.Contour, levels: Array, tree: Graphs
) -> tuple[Array, Array]:
    walks = tree_spectrum.closed_walks(points, tree, absorbing=True)
    return walks, tree_spectrum.modes_below(levels, tree, absorbing=True)


def _spectra(edges: list[HostEdges], scales: np.ndarray) -> np.ndarray:
    """[trees, 2, scales]: as in `modes`."""
    degrees = np.stack([np.bincount(each.ravel()) for each in edges]).astype(np.int32)
    trees = Graphs(cast(Array, np.stack(edges)), cast(Array, degrees), tree=True)
    shared = tree_spectrum.contour(scales), tree_spectrum.levels_of(scales)
    walks, counts = (np.array(each, float) for each in for_each(_absorbed_modes, trees, (), shared))
    walks[:, _DECAYED:] *= counts[:, :-_DECAYED] > 0
    return np.stack([walks, 2 * counts], axis=1)


def _weighted_trees(
    seed: Seed, law: np.ndarray, nodes: int, effort: float, shown: Progress
) -> Iterator[tuple[int, float, HostEdges]]:
    """Each with its replica and its weight."""
    mean = law @ np.arange(len(law))
    octaves = range((len(law) - 1).bit_length())
    shown.stage("branches", len(octaves) * REPLICAS, "forests")
    for octave, replica in itertools.product(octaves, range(REPLICAS)):
        shown.advance(1)
        odds = law[2**octave : 2 ** (octave + 1)].cumsum()
        if not odds[-1]:
            continue
        rng = np.random.default_rng([*np.asarray(seed).tolist(), octave, replica])
        count = math.ceil(_BRANCHES * effort * (len(law) / 2**octave) ** _THINNING)
        # A shifted lattice, since these two numbers all but fix the spectrum of a large branch.
        uniform = (np.outer((1 / count, _GOLDEN), np.arange(count)) + rng.random((2, 1))) % 1
        largest = 2**octave + np.searchsorted(odds / odds[-1], uniform[0], side="right")
        depth = (np.log1p(-uniform[1]) / np.log(mean)).astype(int)
        parts = math.ceil((largest + depth).sum() / (1 - mean) / (4 * nodes))
        for part in np.array_split(np.arange(count), parts):
            for edges in _as_trees(grow(rng, law, largest[part], depth[part]), nodes):
                yield replica, odds[-1] / (1 - mean) / count, edges


def modes(
    seed: Seed, law: np.ndarray, nodes: int, scales: np.ndarray, effort: float, shown: Progress
) -> np.ndarray:
    """[2, replicas, scales]: a branch's modes not yet decayed at each time, and those slower.

    `scales` double, from 4 on. The branches are packed into trees of up to `nodes` nodes.
    """
    sums = np.zeros((REPLICAS, 2, len(scales)))
    waiting: dict[int, list[tuple[int, float, HostEdges]]] = {}

    def add(batch: list[tuple[int, float, HostEdges]]) -> None:
        replicas, weights, edges = map(list, zip(*batch, strict=True))
        found = _spectra(edges + edges[-1:] * (_BATCH - len(batch)), scales)[: len(batch)]
        np.add.at(sums, replicas, np.array(weights)[:, None, None] * found)

    for tree in _weighted_trees(seed, law, nodes, effort, shown):
        waiting.setdefault(links := len(tree[2]), []).append(tree)
        if len(waiting[links]) == _BATCH:
            add(waiting.pop(links))
    for batch in waiting.values():
        add(batch)
    return sums.swapaxes(0, 1)
