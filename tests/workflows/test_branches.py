"""The branches of condensed trees, against branching processes that are grown with no bias."""

import functools
from collections import Counter

import laws
import numpy as np
import pytest
from shapes import shapes_of_trees
from tiers import long
from tracing import traced_for

import jaxgraphs as jg
from jaxgraphs.backend import bits
from jaxgraphs.backend.targets import Target
from jaxgraphs.chains.job import Job
from jaxgraphs.observables import tree_spectrum
from jaxgraphs.workflows.dimensions import branches, exponents

LAW = np.array([0.66, 0.16, 0.1, 0.04, 0.02, 0.02])  # of the number of children
MEAN = LAW @ np.arange(len(LAW))
SCALES = 2 ** np.arange(2, 8)


def absorbed(edges, nodes):
    """The eigenvalues of the walk that ends at the last node."""
    links = np.zeros((nodes, nodes))
    links[tuple(np.transpose(edges))] = 1
    degrees = (links := links + links.T).sum(axis=0)
    return np.linalg.eigvalsh((links / np.sqrt(np.outer(degrees, degrees)))[:-1, :-1])


def modes_of(eigenvalues):
    slow = 1 - eigenvalues[:, None] < tree_spectrum.levels_of(SCALES)
    return np.stack([(eigenvalues[:, None] ** SCALES).sum(axis=0), 2 * slow.sum(axis=0)])


def test_grown_branches_have_the_sizes_of_dwass():
    """A branch of n nodes has n - 1 children in all, in one of their n cyclic orders."""
    rng, count = np.random.default_rng(0), 400_000
    largest = rng.choice(len(LAW), count, p=LAW)
    forest = branches.grow(rng, LAW, largest, rng.geometric(1 - MEAN, count) - 1)
    sizes = np.bincount(forest.branch)
    law = {n: laws.omega(LAW, n, n - 1)[-1] / n for n in range(1, 30)}
    laws.assert_follows(
        Counter(np.minimum(sizes[sizes > 0], 30).tolist()), law | {30: 1 - sum(law.values())}
    )
    assert (sizes > 0).sum() / count / (1 - MEAN) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("target", [long(Target.ACCELERATOR), long(Target.TPU), Target.CPU])
def test_an_absorbing_root_gives_the_modes_of_diagonalisation(target):
    trees = shapes_of_trees(65)
    kernel = functools.partial(
        branches.absorbed_modes, tree_spectrum.contour(SCALES), tree_spectrum.levels_of(SCALES)
    )
    walks, counts = traced_for(target, kernel)(trees)
    expected = np.array([modes_of(absorbed(edges, 65)) for edges in np.asarray(trees.edges)])
    np.testing.assert_allclose(walks, expected[:, 0], rtol=1e-3, atol=1e-4)
    np.testing.assert_array_equal(2 * counts, expected[:, 1])


def plain_branch(rng):
    parents, done = [-1], 0
    while done < len(parents):
        parents += [done] * int(np.searchsorted(LAW.cumsum(), rng.random()))
        done += 1
    return modes_of(absorbed(list(enumerate(parents)), len(parents) + 1))


@pytest.mark.long
def test_weighted_branches_have_the_modes_of_plain_ones(key):
    rng = np.random.default_rng(0)
    plain = np.array([plain_branch(rng) for _ in range(60_000)])
    with Job() as job:
        found = branches.modes(bits.seed(key), LAW, 2**14, SCALES, 200, job).swapaxes(0, 1)
    error = np.sqrt(sum(each.var(axis=0, ddof=1) / len(each) for each in (plain, found)))
    assert (abs(found.mean(axis=0) - plain.mean(axis=0)) < 4 * error).all()
    assert (abs(found.mean(axis=0) - 1.1 * plain.mean(axis=0)) > 4 * error).any()


@pytest.mark.parametrize("dimension", [2.4, 3, 5])
def test_the_longest_times_show_a_known_exponent_past_a_crossover(dimension):
    scales = 2 ** np.arange(2, 21)
    noise = 1 + 0.01 * np.random.default_rng(0).normal(size=(16, 1))
    curve = exponents.Curve(0, scales, noise * scales ** (-dimension / 2) / (1 + 30 / scales**0.7))
    found = exponents.at_longest(curve, "time")
    assert abs(found.value - dimension) < 3 * found.error < 0.05 * dimension
    assert exponents.at_short_times(curve).value < dimension - 0.5


@pytest.mark.long
def test_condensed_trees_leave_their_short_time_value_for_the_limit(key):
    with pytest.warns(jg.SamplingWarning, match="condensed|d_H") as caught:
        found = jg.dimensions(key, jg.weights.power_law(2.5, 2), max_nodes=2**14, effort=0.5)
    warned = [each.message for each in caught if each.category is jg.SamplingWarning]
    assert [(each.code, str(each)) for each in warned] == [("poor-fit", n) for n in found.notes]
    assert abs(found.spectral.value - 3) < 3 * found.spectral.error < 0.9
    assert found.spectral_at_short_times.value == pytest.approx(2, abs=0.2)
