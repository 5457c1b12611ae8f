"""Terms and fugacities that are refused, and the size that is chosen for the arrays."""

import math

import jax
import jax.numpy as jnp
import pytest
from cases import GROWING
from scipy import stats

import jaxgraphs as jg
from jaxgraphs.chains import caveats
from jaxgraphs.model.ensemble import spec_of


def dice(key, graph):
    return jax.random.uniform(key)


def fixed_dice(graph):
    return jax.random.permutation(jax.random.key(0), graph.degrees)[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"links": 400, "terms": {"spectral_dimension": 1}}, "noise"),
        ({"links": 400, "terms": {dice: 1}}, "takes a key"),
        ({"links": 400, "terms": {fixed_dice: 1}}, "random numbers"),
        ({"links": 400, "terms": {"triangle": 1}}, "Unknown observable"),
        ({"links": 400, "terms": {"gwesp": 1}}, "gwesp:0.5"),
        ({"links": 400, "terms": {"gwesp:-1": 1}}, "negative"),
        ({"links": 400, "terms": {jg.observables.gwesp: 1}}, "Call it"),
        ({"links": 400, "terms": {jg.observables.in_degrees: 1}}, "one real number"),
        ({"links": 400, "terms": {"triangles": math.nan}}, "finite"),
        ({"links": 400, "terms": {"triangles": 1e30}}, "Rescale"),
        ({"links": 400, "terms": ["triangles"]}, "map observables"),
        ({}, "either links"),
        ({"links": 400, "fugacity": 0.1}, "either links"),
        ({"links": 400, "max_links": 500}, "with a fugacity"),
        ({"fugacity": 0}, "above 0"),
        ({"fugacity": 0.1, "weights": {0: 1}}, "has a link"),
        ({"fugacity": 0.1, "weights": {2: 1, 3: 1}, "max_links": 100}, "Raise max_links"),
    ],
)
def test_bad_arguments_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        jg.SimpleGraphs(300, **options)


def like_factorial(power):
    return jg.weights.from_function(
        lambda n: -power * jax.scipy.special.gammaln(n + 1), log=True, min_degree=0
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda **more: jg.Multigraphs(50, None, GROWING, fugacity=1e-6, **more),
        lambda **more: jg.Multigraphs(50, None, lambda n: 0.5**n, fugacity=0.01, **more),
        lambda **more: jg.Multigraphs(50, None, like_factorial(0.4), fugacity=1e-5, **more),
        lambda **more: jg.Multigraphs(50, fugacity=0.02, terms={"degree_moment": 1}, **more),
        lambda **more: jg.DirectedGraphs(50, None, GROWING, GROWING, fugacity=1e-4, **more),
    ],
)
def test_an_ensemble_with_no_finite_sum_needs_a_limit(make):
    with pytest.raises(ValueError, match="no finite sum"):
        make()
    assert make(max_links=90).max_links == 90


def test_weights_that_fall_fast_enough_have_a_sum():
    assert jg.Multigraphs(50, None, like_factorial(0.7), fugacity=0.01).max_links < 500
    assert jg.Multigraphs(50, None, {1: 1, 4: 1}, fugacity=100).max_links == 100
    assert jg.DirectedGraphs(50, None, GROWING, {0: 1, 1: 1}, fugacity=10).max_links == 50
    assert 499 < jg.SimpleGraphs(500, connected=True, fugacity=1e-5).max_links < 800
    with pytest.raises(ValueError, match="favour graphs of over"):
        jg.Multigraphs(10, fugacity=1e30)
    assert jg.SimpleGraphs(50, None, GROWING, fugacity=0.01).max_links == 1225


@pytest.mark.parametrize(("nodes", "fugacity"), [(9, 1e-4), (500, 0.004), (10**5, 3e-5), (60, 9)])
def test_the_default_size_holds_the_law_and_little_more(nodes, fugacity):
    pairs, p = math.comb(nodes, 2), fugacity / (1 + fugacity)
    for ensemble, law in [
        (jg.SimpleGraphs(nodes, fugacity=fugacity), stats.binom(pairs, p)),
        (jg.DirectedGraphs(nodes, fugacity=fugacity, simple=True), stats.binom(2 * pairs, p)),
        (jg.Multigraphs(nodes, fugacity=fugacity), stats.poisson(fugacity * nodes**2 / 2)),
        (jg.DirectedGraphs(nodes, fugacity=fugacity), stats.poisson(fugacity * nodes**2)),
    ]:
        assert law.sf(ensemble.max_links) < 1e-15 and ensemble.max_links < 2 * law.mean() + 100
        assert (ensemble.links, ensemble.fugacity) == (None, fugacity)


def test_a_dense_phase_beyond_the_arrays_is_remarked_on():
    def remarks_at(coefficient):
        ensemble = jg.SimpleGraphs(1000, fugacity=1e-3, terms={"triangles": coefficient})
        return [each.message for each in caveats.on_capacity(spec_of(ensemble), 500)]

    balance = 3 * math.log(1000) / 998  # at which a link of the complete graph weighs 1
    assert not remarks_at(0.98 * balance) and "complete graph" in remarks_at(1.02 * balance)[0]


def joins_last(graph):
    return graph.degrees[graph.edges].prod(axis=1)


@pytest.mark.parametrize(
    "function",
    [
        lambda graph: joins_last(graph).sum(),
        lambda graph: jax.jit(joins_last)(graph).max() > 10**6,
        lambda graph: jg.observables.leaves(graph) + (graph.edges[:, 0] == 3).sum(),
        lambda graph: graph.degrees.sum() / graph.links,
        lambda graph: jnp.where(graph.present, joins_last(graph), 0).mean(),
    ],
)
def test_a_function_that_would_count_absent_links_is_refused(key, function):
    with pytest.raises(ValueError, match="absent links"):
        jg.sample(key, jg.SimpleGraphs(20, fugacity=0.1), measure=[function])
    with pytest.raises(ValueError, match="absent links"):
        jg.SimpleGraphs(20, fugacity=0.1, terms={function: 1})


@pytest.mark.slow
def test_a_function_that_heeds_them_is_not():
    for function in (
        lambda graph: jnp.where(graph.present, joins_last(graph), 0).sum() / graph.present.sum(),
        lambda graph: jg.observables.leaves(graph) + graph.degrees.max(),
    ):
        assert "1 * observable" in repr(jg.SimpleGraphs(20, fugacity=0.1, terms={function: 1}))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jg.Trees(9, lambda n: math.log(2 - n)), "weight function failed"),
        (lambda: jg.Trees(9, {1: 10**400}), "must be a mapping"),
        (lambda: jg.Trees(9, link_log_weight=lambda m: m), "function of two degrees"),
        (lambda: jg.Trees(9, link_log_weight=lambda m, n: None), "function of two degrees"),
        (lambda: jg.Trees(9, link_log_weight=[[0, 1], [1]]), "function of two degrees"),
        (lambda: jg.BipartiteGraphs(((1, 2), 3), 2), "whole number"),
        (lambda: jg.configuration_model(jax.random.key(0), [[1, 1], [2]]), "for each node"),
        (
            lambda: jg.Graphs.from_edges([[[0, 1]], [[0, 1]]], 2, present=[[True], []]),
            "same number of links",
        ),
    ],
)
def test_input_that_makes_other_code_raise_is_an_input_error(make, cause):
    with pytest.raises(jg.InputError, match=cause):
        make()
