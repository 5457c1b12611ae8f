import jax
import numpy as np
import pytest
from shapes import shapes_of_trees
from tracing import traced_for

from jaxgraphs.backend.targets import Target
from jaxgraphs.graphs import dandelion, rooting
from jaxgraphs.observables.batching import for_each


def _structure(tree):
    parents = rooting.parents(tree)
    return (
        parents,
        dandelion.encode(parents),
        rooting.longest_path(tree),
        rooting.subtree_sizes(tree),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "nodes"), [(Target.ACCELERATOR, 2), (Target.ACCELERATOR, 1025), (Target.TPU, 300)]
)
def test_the_tour_agrees_with_peeling(target, nodes):
    trees = shapes_of_trees(nodes)
    *found, sizes = traced_for(target, _structure)(trees)
    *expected, same_sizes = for_each(_structure, trees)
    np.testing.assert_equal(*jax.device_get([found, expected]))
    np.testing.assert_equal(np.sort(sizes), np.sort(same_sizes))
