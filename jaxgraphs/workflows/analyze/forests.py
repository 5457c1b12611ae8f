"""Uniform forests of given degrees, at a cost in proportion to their size."""

import numpy as np

from jaxgraphs.backend import bits, devices
from jaxgraphs.base.types import Seed
from jaxgraphs.chains.progress import Progress
from jaxgraphs.diagnostics import mixing
from jaxgraphs.samplers import forests
from jaxgraphs.samplers.exact.configuration import with_degrees
from jaxgraphs.workflows.sample import convergence

_STARTS = ["one large tree", "trees of equal size"]
_FEWEST_CHAINS = 64
_FIRST_ROUNDS, _MOST_ROUNDS = 16, 2048
_AGREEMENT = 0.01


def _dealt(degrees: np.ndarray, trees: int, used: int) -> np.ndarray:
    """Each node's tree: the inner nodes are dealt to `used` of them, and leaves fill them all."""
    inner = np.argsort(-degrees, kind="stable")[: (degrees > 1).sum()]
    found = np.empty(len(degrees), np.int32)
    found[inner] = np.arange(len(inner)) % used
    leaves = 2 + np.bincount(found[inner], degrees[inner] - 2, trees).astype(int)
    found[degrees == 1] = np.repeat(np.arange(trees), leaves)
    return found


def _disagreement(trees: np.ndarray, groups: np.ndarray, level: float) -> str:
    sizes = [np.sort(found[found > 0]) for found in map(np.bincount, trees)]
    traces = {
        "largest_component": [each[-1] for each in sizes],
        "the mean logarithm of the trees' sizes": [np.log(each).mean() for each in sizes],
    }
    for name, values in traces.items():
        trace = np.array(values, float)[:, None]
        if mixing.between_groups(trace, groups) < level / len(traces):
            return convergence.contrast(name, trace, groups, _STARTS)
    return ""


def undirected(
    seed: Seed, degrees: np.ndarray, chains: int, progress: Progress
) -> tuple[np.ndarray, str]:
    """Their links, and why they may not be uniform, if they may not.

    Chains begin at two extremes, run until those agree, and then run as long again.
    """
    linked = np.flatnonzero(degrees)
    degrees, indices = degrees[linked], devices.chain_indices(0, max(chains, _FEWEST_CHAINS))
    count, groups = len(degrees) - degrees.sum() // 2, indices % 2
    trees = np.stack([_dealt(degrees, count, used) for used in (1, count)])[groups]
    parts, edges, done = forests.parts_of(degrees), np.zeros(0, int), 0
    progress.stage("burn-in", None, "rounds")

    def run_to(stop: int) -> None:
        nonlocal trees, edges, done
        while done < stop:
            shared = (parts, seed, np.uint32(done), np.uint32(done + _FIRST_ROUNDS))
            found = devices.over_chains(
                forests.advance, (), shared, (indices, trees), workspace=256 * len(degrees)
            )
            (trees, edges), done = map(np.asarray, found), done + _FIRST_ROUNDS
            progress.advance(_FIRST_ROUNDS)

    run_to(_FIRST_ROUNDS)
    while done < _MOST_ROUNDS and _disagreement(trees, groups, _AGREEMENT):
        run_to(done + done // 2)
    run_to(2 * done)
    return linked[edges[:chains]], _disagreement(trees, groups, mixing.FALSE_ALARM)


def rooted(seed: Seed, children: np.ndarray, is_root: np.ndarray, chains: int) -> np.ndarray:
    """Exact draws, as links from parent to child. With its roots merged, a forest is a tree."""
    others, roots = np.flatnonzero(~is_root), np.flatnonzero(is_root)
    degrees = np.append(children[others] + 1, children[roots].sum())
    trees = with_degrees(seed, [degrees], True, devices.chain_indices(0, chains))
    parents = np.append(others, -1)[np.asarray(trees.edges)[..., 1]]
    places = np.tile(np.repeat(roots, children[roots]), (chains, 1))
    parents[parents < 0] = bits.on_host(seed).permuted(places, axis=1).ravel()
    return np.stack([parents, np.broadcast_to(others, parents.shape)], axis=-1)
