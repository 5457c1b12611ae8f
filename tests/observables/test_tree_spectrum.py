"""The parallel elimination for accelerators must agree with the sequential one for CPUs."""

import functools

import numpy as np
import pytest
from shapes import shapes_of_trees
from tracing import traced_for

from jaxgraphs.backend.targets import Target
from jaxgraphs.observables import tree_spectrum
from jaxgraphs.observables.batching import for_each


def _walks(points, tree):
    return tree_spectrum.closed_walks(points, tree), tree_spectrum.excess_walks(points, tree)


@pytest.mark.long
@pytest.mark.parametrize(("target", "nodes"), [(Target.ACCELERATOR, 2000), (Target.TPU, 65)])
def test_contraction_agrees_with_elimination(target, nodes):
    trees, points = shapes_of_trees(nodes), tree_spectrum.contour(4 ** np.arange(1, 13))
    walks, excess = traced_for(target, functools.partial(_walks, points))(trees)
    expected = for_each(_walks, trees, (), (points,))
    np.testing.assert_allclose(walks, expected[0], rtol=1e-4)
    decaying = np.arange(len(trees)) != 1  # a star has no excess
    np.testing.assert_allclose(excess[decaying], expected[1][decaying], rtol=1e-3, atol=1e-25)


@pytest.mark.slow
def test_contraction_counts_the_same_modes():
    trees, levels = shapes_of_trees(300), np.geomspace(1.1e-4, 0.9, 16, dtype=np.float32)
    found = traced_for(Target.ACCELERATOR, functools.partial(tree_spectrum.modes_below, levels))
    np.testing.assert_array_equal(
        found(trees), for_each(tree_spectrum.modes_below, trees, (), (levels,))
    )
