import jax
import numpy as np
import pytest

import jaxgraphs as jg
from jaxgraphs.compute import bits
from jaxgraphs.compute.launches import Work
from jaxgraphs.ensembles.ensemble import spec_of
from jaxgraphs.rare import coordinates
from jaxgraphs.rare.ladder import Ladder
from jaxgraphs.rare.walkers import BiasedWalkers

TREES = jg.Trees(24, jg.weights.growing_network(2.5))


@pytest.mark.long
def test_biased_chains_on_a_gpu_make_short_launches_and_the_same_log(key, request, monkeypatch):
    def sweep():
        coordinate = coordinates.choose(spec_of(TREES), jg.observables.leaves, True)
        walkers = BiasedWalkers(spec_of(TREES), coordinate, "auto", bits.seed(key))
        bias = Ladder(np.arange(8.5, 20, dtype=np.float32), -np.arange(13.0)).bias()
        return walkers.sweep(3, bias, start), walkers.schedule.name

    start = jg.draw(key, TREES, 3)
    expected = sweep()
    request.getfixturevalue("as_on_gpu")
    monkeypatch.setattr(Work, "_on_accelerator", lambda *_: 128)
    np.testing.assert_equal(*map(jax.tree.leaves, jax.device_get([sweep(), expected])))
    assert expected[1] == "fused"
