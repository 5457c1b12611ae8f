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


@pytest.mark.parametrize(("sizes", "noise"), [(SIZES[:-1] / 4, 0.0012), (SIZES, 0.002)])
def test_a_constant_that_the_noise_hides_does_not_bias_the_exponent(sizes, noise):
    """The means follow those of growing_network(2.5), whose local slopes pause near 3.3."""
    means = 0.83 * sizes ** (1 / 3) + 1 - 0.63 * sizes ** (-1 / 3) - 2 / sizes
    errors = noise * means * (sizes / sizes[0]) ** 0.25
    errors[-1] *= 3
    chance = np.random.default_rng(0)
    fits = [exponents.hausdorff(sizes, chance.normal(means, errors), errors) for _ in range(40)]
    misses = np.array([(fit.value - 3) / fit.error for fit in fits if fit.power_law])
    assert len(misses) > 20 and np.sqrt(np.mean(misses**2)) < 1.2 and abs(misses).max() < 3


def test_a_fit_without_the_constant_is_flagged():
    means = SIZES ** (1 / 11)
    noisy = means * (1 + 0.01 * np.random.default_rng(0).normal(size=7))
    found = exponents.hausdorff(SIZES, noisy, 0.01 * means)
    assert not found.power_law and abs(found.value - 11) < 3 * found.error
