"""Sums along links are reproducible on a device that adds in any order."""

import jax
import numpy as np

from jaxgraphs.backend import loops


def test_sums_of_floats_do_not_depend_on_their_order():
    chance = np.random.default_rng(0)
    rows = (chance.normal(size=(500, 3)) * [1e-6, 1, 1e6]).astype(np.float32)
    sources, targets = chance.integers(500, size=9000), chance.zipf(1.5, 9000) % 500
    add, order = jax.jit(loops.propagate), chance.permutation(9000)
    np.testing.assert_array_equal(
        add(rows, sources, targets), add(rows, sources[order], targets[order])
    )
    sums = np.zeros(rows.shape)
    np.add.at(sums, targets, rows[sources])
    np.testing.assert_allclose(add(rows, sources, targets), sums, rtol=1e-5)
