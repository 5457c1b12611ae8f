import numpy as np

from jaxgraphs.diagnostics.phases import clusters


def test_phases_are_clusters_with_a_clear_gap():
    scalars = np.random.default_rng(0).normal(size=(400, 2))
    assert len(clusters(scalars, 4)) == 1
    scalars[:10, 1] += 30
    assert [sorted(rows) for rows in clusters(scalars, 4)[1:]] == [list(range(10))]
