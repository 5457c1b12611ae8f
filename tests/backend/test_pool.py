"""Keeping all chains in one flat buffer changes no result."""

import jax
import numpy as np
import pytest

import jaxgraphs as jg
from jaxgraphs.backend.pool import Pool


@pytest.mark.long
@pytest.mark.parametrize(
    "ensemble", [jg.Trees(24), jg.DirectedGraphs(12, 30, simple=True), jg.Trees(12, {1: 1, 3: 1})]
)
def test_a_tpus_flat_state_gives_the_same_chains(key, request, monkeypatch, ensemble):
    start = jg.initial_graphs(key, ensemble, 5)
    expected = jg.metropolis(key, ensemble, start, 700)
    request.getfixturevalue("as_on_accelerator")
    pools, put = [], Pool.put
    monkeypatch.setattr(Pool, "put", lambda *given: pools.append(1) or put(*given))
    found = jg.metropolis(key, ensemble, start, 700)
    np.testing.assert_equal(*map(jax.tree.leaves, jax.device_get([found, expected])))
    assert pools
