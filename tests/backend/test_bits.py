"""The random numbers are Threefry's, and depend on no setting of JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgraphs.backend import bits


@pytest.mark.parametrize("partitionable", [True, False])
def test_a_seed_does_not_depend_on_jaxs_settings(partitionable):
    with jax.threefry_partitionable(partitionable):
        keys = jax.random.key(7), jax.random.PRNGKey(7), jax.random.key(7, impl="rbg")
        seeds = [bits.seed(key).tolist() for key in keys]
    assert seeds == [[2895194379, 4185947648]] * 2 + [[4195183601, 4155516518]]


def test_the_generator_is_jaxs_threefry():
    from jax.extend.random import threefry_2x32

    seed, counters = np.array([123, 2**32 - 5], np.uint32), np.arange(8, dtype=np.uint32) ** 7
    found = bits.threefry(seed, counters[:4], counters[4:])
    assert np.concatenate(found).tolist() == threefry_2x32(seed, counters).tolist()


@given(st.integers(0, 2**32 - 1), st.integers(1, 2**32 - 1) | st.integers(1, 2**16))
def test_integers_are_the_high_word_of_a_product(word, span):
    assert int(bits.below(jnp.uint32(word), span)[0]) == word * span >> 32
