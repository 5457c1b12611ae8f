import numpy as np
import pytest

from jaxgraphs.workflows.dimensions import exponents

SIZES = 4.0 ** np.arange(3, 10)


@pytest.mark.parametrize(("dimension", "offset"), [(2, -1.3), (3, 0.8), (5, 0)])
def test_the_fit_of_distances_finds_a_known_exponent(dimension, offset):
    means = SIZES ** (1 / dimension) + offset
    noisy = means * (1 + 0.002 * np.random.default_rng(0).normal(size=7))
    found = exponents.hausdorff(SIZES, noisy, 0.002 * means)
    assert abs(found.value - dimension) < 3 * found.error < 0.1 * dimension


@pytest.mark.parametrize("means", [np.full(7, 3.0), 3 - 1 / SIZES, np.log(SIZES)])
def test_distances_with_no_power_law_are_flagged(means):
    found = exponents.hausdorff(SIZES, means, 0.002 * means)
    assert not found.power_law and np.isnan(found.value)
