"""Exact distances, and the exact results for causal trees."""

import math

import laws
import numpy as np
import pytest
from cases import WEIGHTS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gammaln

import jaxgraphs as jg
from jaxgraphs.model.ensemble import spec_of

GROWING = jg.weights.growing_network


def log_total(trees):
    return jg.theory.log_partition_function(trees) + math.lgamma(trees.nodes + 1)


@pytest.mark.parametrize("name", WEIGHTS)
@pytest.mark.parametrize("kind", ["equilibrated", "causal"])
@pytest.mark.parametrize("nodes", [2, 4, 6])
def test_distances_match_enumeration(kind, name, nodes):
    make, enumerated = (jg.CausalTrees, laws.causal) if kind == "causal" else (jg.Trees, laws.trees)
    weights, weight = WEIGHTS[name]
    exact = laws.distance_law(enumerated(nodes, weight), nodes)
    np.testing.assert_allclose(jg.theory.distance_distribution(make(nodes, weights)), exact, 1e-11)


@settings(max_examples=15)
@given(st.lists(st.sampled_from([0, 1e-30, 0.3, 1, 7, 1e20]), min_size=4, max_size=4))
def test_causal_results_match_enumeration(values):
    table = dict(enumerate([1.0, *values, 0.5], 1))  # the star always has weight
    trees, weights = jg.CausalTrees(7, table), laws.causal_weights(7, laws.tabled(table))
    law = laws.causal(7, laws.tabled(table))
    shares = laws.mean(law, lambda graph: np.bincount(laws.degrees_of(graph, 7), minlength=7) / 7)
    assert log_total(trees) == pytest.approx(math.log(sum(weights.values())), abs=1e-10)
    np.testing.assert_allclose(jg.theory.degree_distribution(trees), shares, 1e-9)
    np.testing.assert_allclose(
        jg.theory.distance_distribution(trees), laws.distance_law(law, 7), 1e-9, 1e-100
    )


@pytest.mark.parametrize(
    ("trees", "distance", "leaves"),
    [
        (jg.Trees(1024), 38.8138583, None),
        (jg.Trees(1024, GROWING(2.5)), 9.3121553, None),
        (jg.Trees(1024, GROWING(3)), 14.1784396, None),
        (jg.Trees(1024, jg.weights.power_law(3, 1)), 3.2178015, None),
        (jg.CausalTrees(256), 8.3290718, 128.0039216),
        (jg.CausalTrees(256, GROWING(2.5)), 2.3637223, 229.6555057),
        (jg.GrowingTrees(1024, 2.5), 5.4965481, 767.0752722),
        (jg.GrowingTrees(1024, 3), 7.0091757, 682.0235280),
    ],
    ids=repr,
)
def test_known_means(trees, distance, leaves):
    shares = jg.theory.distance_distribution(trees)
    assert shares.sum() == pytest.approx(1, abs=1e-11)
    assert shares @ np.arange(trees.nodes) == pytest.approx(distance, abs=1e-7)
    if leaves:
        found = jg.theory.degree_distribution(trees)[1] * trees.nodes
        assert found == pytest.approx(leaves, abs=1e-7)


@pytest.mark.slow
def test_the_whole_tail_of_the_distances_of_uniform_trees():
    """Meir and Moon (1970): P(r) = (r + 1) (N - 2)! / (N**r (N - r - 1)!)."""
    nodes, r = 4096, np.arange(1, 1300)
    logs = np.log(r + 1) + gammaln(nodes - 1) - r * math.log(nodes) - gammaln(nodes - r)
    assert logs[-1] < -200
    found = jg.theory.distance_distribution(jg.Trees(nodes))[r]
    np.testing.assert_allclose(found, np.exp(logs), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("beta", [2.1, 3.5])
def test_the_series_agree_with_the_formulas_of_growth(beta):
    """At this size the series use FFTs, and drop terms."""
    grown = jg.GrowingTrees(6000, beta)
    general = jg.CausalTrees(6000, jg.weights.table(grown.weights.log(np.arange(6000)), log=True))
    assert spec_of(general).preference is None
    assert log_total(general) == pytest.approx(log_total(grown), abs=1e-6)
    found, exact = (jg.theory.degree_distribution(each) for each in (general, grown))
    np.testing.assert_allclose(found, exact, 1e-6, 1e-250)


@pytest.mark.parametrize(
    "log_weight",
    [
        lambda n: gammaln(n + 1),
        lambda n: n**2 / 3,
        lambda n: -(n**2.0),
        lambda n: -3 * np.sqrt(n),
        lambda n: np.select([n == 2, n < 4], [-300, 0], -np.inf),
        lambda n: np.where(np.isin(n, [1, 40, 41]), 0, -np.inf),
        lambda n: np.where(n == 2, -np.inf, -2.5 * np.log(n)),
    ],
)
def test_extreme_weights_of_causal_trees(key, log_weight):
    weights = jg.weights.from_function(log_weight, log=True)
    trees = jg.CausalTrees(121, weights)
    exact = laws.causal_log_total(weights.log(np.arange(121)))
    assert log_total(trees) == pytest.approx(exact, abs=1e-8)
    shares = jg.theory.degree_distribution(trees)
    assert [shares.sum(), shares @ np.arange(121)] == pytest.approx([1, 240 / 121])
    assert jg.theory.distance_distribution(trees).sum() == pytest.approx(1)
    graphs = jg.draw(key, trees, 2000)
    leaves = np.asarray(jg.observables.leaves(graphs))
    assert np.isfinite(jg.log_weight(trees, graphs)).all()
    assert abs(leaves.mean() - 121 * shares[1]) < 4 * leaves.std() / 2000**0.5 + 1e-3


def test_the_limit_of_grown_trees():
    grown, uniform = jg.GrowingTrees(5000, 3), jg.CausalTrees(5000)
    for trees, name, beta in ((grown, "scale-free", 3), (uniform, "generic", math.inf)):
        phase = jg.theory.phase(trees)
        assert (phase.name, phase.beta, phase.hausdorff) == (name, beta, math.inf)
        limit = jg.theory.limiting_degree_distribution(trees, 5)
        np.testing.assert_allclose(limit, jg.theory.degree_distribution(trees)[:6], 2e-3)
    with pytest.raises(jg.InputError, match="Use degree_distribution"):
        jg.theory.phase(jg.CausalTrees(100, GROWING(3)))


@pytest.mark.parametrize("ensemble", [jg.Multigraphs(5, 4), jg.Trees(5, terms={"leaves": 1})])
def test_other_ensembles_have_no_exact_distances(ensemble):
    with pytest.raises(jg.InputError, match="only for trees with no link weights or terms"):
        jg.theory.distance_distribution(ensemble)
