import math

import laws
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaln

import jaxgraphs as jg
from jaxgraphs.weights import from_function, growing_network, power_law

theory = jg.theory


@pytest.mark.parametrize(
    ("links", "nodes", "weights", "known"),
    [
        (
            0,
            1024,
            growing_network(2.1),
            "0.9147185 4.170369e-2 9.349326e-4 9.246073e-6 1.708413e-25",
        ),
        (
            0,
            16384,
            growing_network(2.1),
            "0.9164951 4.166898e-2 9.135421e-4 6.911718e-6 6.866981e-8",
        ),
        (0, 1024, growing_network(3), "0.6644381 0.1667595 3.119860e-3 3.686720e-6 1.380095e-153"),
        (0, 16384, growing_network(3), "0.6663097 0.1666723 3.043868e-3 4.037774e-6 8.497569e-10"),
        (0, 1024, power_law(3, 0.1), "0.3842433 0.4228857 1.197685e-3 6.920208e-13"),
        (0, 1024, power_law(3, 1), "0.8295892 0.1041961 8.663447e-4 1.390083e-6 1.188432e-59"),
        (
            1024,
            1024,
            growing_network(3),
            "0.6643381 0.1667586 3.123568e-3 3.758362e-6 1.675063e-151",
        ),
    ],
)
def test_finite_size_degree_distribution(links, nodes, weights, known):
    known = [float(value) for value in known.split()]
    ensemble = jg.Multigraphs(nodes, links, weights) if links else jg.Trees(nodes, weights)
    found = theory.degree_distribution(ensemble)
    np.testing.assert_allclose(found[[1, 2, 10, 100, 1000][: len(known)]], known, rtol=6e-7)
    assert found.sum() == pytest.approx(1, rel=1e-8)


@given(
    st.dictionaries(st.integers(0, 12), st.floats(1e-3, 1e3), min_size=1),
    st.integers(1, 30),
    st.integers(1, 40),
)
def test_any_table_against_direct_convolution(table, nodes, links):
    weights = np.array([table.get(n, 0.0) for n in range(2 * links + 1)])
    others = laws.omega(weights, nodes - 1, 2 * links)[::-1]
    if not (weights * others).any():
        with pytest.raises(ValueError, match="No graph"):
            jg.Multigraphs(nodes, links, table)
        return
    found = theory.degree_distribution(jg.Multigraphs(nodes, links, table))
    np.testing.assert_allclose(found, weights * others / (weights @ others), rtol=1e-7)


@pytest.mark.slow
def test_a_heavy_tail_that_is_cut_off_against_direct_convolution():
    nodes, links = 1500, 3000
    weights = np.append(0, np.arange(1.0, 301) ** -2.5)
    weights /= weights.sum()
    others = laws.omega(weights, nodes - 1, 2 * links)[::-1][:301]
    found = theory.degree_distribution(jg.Multigraphs(nodes, links, weights))[:301]
    np.testing.assert_allclose(found, weights * others / (weights @ others), rtol=1e-7)


def test_partition_functions_count_graphs():
    log_z = theory.log_partition_function
    assert log_z(jg.Trees(500)) == pytest.approx(498 * math.log(500) - gammaln(501))
    by_link_ends = 24 * math.log(10) - 12 * math.log(2) - gammaln(13) - gammaln(11)
    assert log_z(jg.Multigraphs(10, 12)) == pytest.approx(by_link_ends)
    assert log_z(jg.DirectedGraphs(10, 12)) == pytest.approx(by_link_ends + 12 * math.log(2))


def test_phases_of_the_power_law():
    for beta, alpha in {2.5: 0.9294008342, 3: 0.2408202605, 4: 0.0374104357}.items():
        assert theory.critical_alpha(beta) == pytest.approx(alpha, abs=1e-10)
        names = [theory.phase(power_law(beta, alpha * x)).name for x in (0.999, 1, 1.001)]
        assert names == ["generic", "scale-free", "condensed"]
    generic, condensed = theory.phase(power_law(3, 0.1)), theory.phase(power_law(3, 1))
    assert (generic.phi0, generic.hausdorff) == (pytest.approx(0.87988, abs=5e-6), 2)
    assert condensed.singular_fraction == pytest.approx(0.6315672, abs=1e-7)
    assert (condensed.spectral, condensed.spectral_average, condensed.gamma) == (math.inf, 4, -1)


@pytest.mark.parametrize(("beta", "alpha"), [(2.1, 8.0), (2.5, 0.92), (1.5, 3.0), (0.0, 1.0)])
def test_the_saddle_point_against_polylogarithms(beta, alpha):
    found = theory.phase(power_law(beta, alpha))
    x = mpmath.mpf(found.phi0)
    total, first = (x + (mpmath.polylog(beta - k, x).real - x) / alpha for k in (0, 1))
    assert float(first / total) == pytest.approx(2, rel=1e-4 if beta == 2.1 else 1e-7)
    assert found.lambda_c == pytest.approx(float(x**2 / total), rel=1e-7)


def test_tails_of_a_users_function_are_recognised():
    alpha = theory.critical_alpha(2.1)
    found = theory.phase(lambda n: np.where(n == 1, 1, n**-2.1 / alpha))
    assert (found.name, found.hausdorff) == ("scale-free", pytest.approx(11))
    tilted = from_function(lambda n: growing_network(2.5).log(n) - n * math.log(2), log=True)
    found = theory.phase(tilted)
    assert (found.name, found.phi0) == ("scale-free", pytest.approx(2))
    stretched = from_function(lambda n: -4 * np.sqrt(n), log=True)
    assert theory.phase(stretched).name == "condensed"
    assert theory.phase(from_function(gammaln, log=True)).singular_fraction == 1
    with pytest.raises(ValueError, match="not a power law"):
        theory.phase(lambda n: n**-3 / np.log(n + 1))


def test_uniform_trees_and_tables():
    found = theory.phase()
    assert (found.phi0, found.lambda_c, found.spectral) == pytest.approx((1, 1 / math.e, 4 / 3))
    poisson = [0, *(1 / math.e / math.factorial(n) for n in range(5))]
    np.testing.assert_allclose(theory.limiting_degree_distribution(None, 5), poisson)
    assert theory.phase({1: 1, 3: 4}).phi0 == pytest.approx(0.5)
    assert theory.phase(jg.Multigraphs(100, 150, growing_network(3))).singular_fraction == 1
    with pytest.raises(ValueError, match="paths"):
        theory.phase({1: 1, 2: 1})


@pytest.mark.parametrize("nodes", [1000, 10**7, 10**13])
def test_cutoff(nodes):
    """At beta = 3 the share of nodes above degree n is 2 / ((n + 1)(n + 2))."""
    n = theory.cutoff(growing_network(3), nodes)
    assert n * (n + 1) < 2 * nodes <= (n + 1) * (n + 2)


@pytest.mark.parametrize("weight", [1e30, 1e300])
def test_the_phase_is_found_although_one_degree_outweighs_all_others(weight):
    trees = jg.Trees(20, {1: 1, 2: weight, 3: 1})
    assert jg.theory.phase(trees).name == "generic"
    assert jg.theory.limiting_degree_distribution(trees, 3)[2] == pytest.approx(1)
