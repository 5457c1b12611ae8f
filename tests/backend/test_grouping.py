"""Sums by key, both by hashing and by sorting."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tracing import traced_for

from jaxgraphs.backend import grouping
from jaxgraphs.backend.targets import Target


@functools.cache
def _grouping(target, how):
    return traced_for(target, functools.partial(grouping.grouped, how))


@pytest.mark.slow
@pytest.mark.parametrize("target", [Target.CPU, Target.ACCELERATOR])
@given(st.lists(st.sampled_from([0, 1, 7, 2**20, 2**31, 2**32 - 1]), min_size=37, max_size=37))
def test_sums_by_key(target, keys):
    keys, logs = np.array(keys, np.uint32), -np.arange(37, dtype=np.float32) / 3
    expected = {
        key: np.exp(logs[keys == key], dtype=float).sum() for key in set(keys) - {2**32 - 1}
    }
    for how, linear in ((grouping.EXPONENTIALS, np.array), (grouping.LOGARITHMS, np.exp)):
        size, found, totals = jax.device_get(_grouping(target, how)(keys[None], logs[None]))
        sums = linear(np.sum(totals, axis=0)[0, : size[0]])
        assert size[0] == len(expected)
        assert dict(zip(found[0], sums, strict=False)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_small_terms_are_not_lost_beside_a_large_one():
    logs = np.append(0, np.full(10**4, -18)).astype(np.float32)[None]
    sums = _grouping(Target.CPU, grouping.EXPONENTIALS)(np.zeros_like(logs, np.uint32), logs)
    assert np.sum(sums.totals, axis=0, dtype=float)[0, 0] == pytest.approx(1 + 10**4 * np.exp(-18))
