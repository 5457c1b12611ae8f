"""The log likelihood of a fit, against enumeration and closed forms."""

import math

import jax
import laws
import likelihoods
import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy import optimize, special, stats

import jaxgraphs as jg
from jaxgraphs.chains.job import OutOfTime
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.families.family import Family
from jaxgraphs.workflows.partition_function import annealing, linear_response
from jaxgraphs.workflows.partition_function.annealing import Works

pytestmark = pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")
SMALL = nx.Graph([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (3, 4), (4, 5), (3, 5), (5, 6)])


def with_triangles(a, t):
    return jg.SimpleGraphs(7, fugacity=math.exp(a), terms={"triangles": t})


def small_fit(seed=0, **options):
    start = {"a": 0, "t": 0}
    return jg.infer(jax.random.key(seed), SMALL, with_triangles, start, measure=(), **options)


def is_calibrated(misses, errors):
    chance = stats.chi2.sf(np.square(np.divide(misses, errors)).sum(), len(misses))
    return 1e-3 < chance < 1 - 1e-3


@pytest.mark.long
def test_the_error_is_calibrated_against_enumeration():
    fits = [small_fit(seed) for seed in range(16)]
    errors = [fit.log_likelihood_error for fit in fits]

    def misses(per_partner):
        def exact(a, t):
            return likelihoods.by_partners(SMALL, lambda k: a + t * k * per_partner)

        return [fit.log_likelihood - exact(**fit.values) for fit in fits]

    assert max(errors) < 0.1 and is_calibrated(misses(1 / 3), errors)
    assert not is_calibrated(misses(1 / 2), errors)
    assert all(fit.aic == 4 - 2 * fit.log_likelihood for fit in fits)


@pytest.mark.long
def test_the_error_is_calibrated_on_a_large_network(monkeypatch):
    network, used = likelihoods.reciprocal_network(80, 600), []
    midpoint = linear_response.midpoint
    monkeypatch.setattr(linear_response, "midpoint", lambda *w: used.append(w) or midpoint(*w))

    def family(a, r):
        terms = {"links": a, "reciprocated_links": r / 2}
        return jg.DirectedGraphs(80, fugacity=1.0, simple=True, terms=terms)

    start, read = {"a": -2, "r": 0}, jg.io.read(network, directed=True)
    fits = [jg.infer(jax.random.key(seed), read, family, start, measure=()) for seed in range(8)]
    exact = [likelihoods.with_reciprocity(network, *fit.values.values()) for fit in fits]
    misses = np.subtract([fit.log_likelihood for fit in fits], exact)
    errors = [fit.log_likelihood_error for fit in fits]
    assert used and max(errors) < 0.7 and is_calibrated(misses, errors)
    assert not is_calibrated(misses + 2, errors)


@pytest.mark.slow
def test_a_fixed_number_of_links_is_a_condition(key, tmp_path):
    def family(t):
        return jg.SimpleGraphs(7, 9, terms={"triangles": t})

    fit = jg.infer(key, SMALL, family, {"t": 0}, measure=(), out=tmp_path / "fit.nc")
    exact = likelihoods.by_partners(SMALL, lambda k: fit.values["t"] * k / 3, keeps_links=True)
    assert abs(fit.log_likelihood - exact) < 4 * fit.log_likelihood_error < 0.2
    stored = xr.load_dataset(tmp_path / "fit.nc").attrs
    assert (stored["aic"], stored["conditional_on"]) == (fit.aic, "number of links")


@pytest.mark.slow
def test_given_degrees_have_the_likelihood_of_enumeration(key):
    network = nx.Graph([(0, 1), (0, 2), (1, 2), (0, 3), (3, 4), (4, 5), (1, 5)])
    degrees = [degree for _, degree in sorted(network.degree)]
    graphs = [nx.Graph(links) for links in laws.simple(6, 7, laws.uniform)]
    counts = [
        sum(nx.triangles(graph).values()) / 3
        for graph in graphs
        if [degree for _, degree in sorted(graph.degree)] == degrees
    ]
    fit = jg.infer(
        key, network, lambda t: jg.GivenDegrees(network, terms={"triangles": t}), {"t": 0}
    )
    exact = fit.values["t"] - special.logsumexp(fit.values["t"] * np.array(counts))
    assert abs(fit.log_likelihood - exact) < 4 * fit.log_likelihood_error < 0.4


@pytest.mark.slow
def test_a_two_mode_network_has_the_likelihood_of_enumeration(key):
    def family(a, b):
        return jg.BipartiteGraphs((3, 4), fugacity=math.exp(a), terms={"leaves": b})

    links = [(0, 3), (0, 4), (0, 5), (1, 3), (1, 4), (2, 5)]
    fit = jg.infer(key, jg.Graphs.from_edges(links, 7), family, {"a": 0, "b": 0}, measure=())
    tables = (np.arange(2**12)[:, None] >> np.arange(12) & 1).reshape(-1, 3, 4)
    leaves = sum((tables.sum(axis) == 1).sum(axis=1) for axis in (1, 2))
    excess = np.column_stack([tables.sum(axis=(1, 2)) - 6, leaves - 1])
    best = optimize.minimize(lambda x: special.logsumexp(excess @ x), (0, 0))
    for name, exact in zip("ab", best.x, strict=True):
        assert abs(fit.values[name] - exact) < 4 * fit.monte_carlo_errors[name] < 0.15
    assert abs(fit.log_likelihood + best.fun) < 4 * fit.log_likelihood_error < 0.4


@pytest.mark.slow
def test_a_tree_with_a_term_has_the_likelihood_of_enumeration(key):
    tree = nx.Graph([(0, 1), (0, 2), (0, 3), (3, 4), (4, 5)])
    fit = jg.infer(key, tree, lambda b: jg.Trees(6, terms={"diameter": b}), {"b": 0}, measure=())
    diameters = np.array([nx.diameter(nx.Graph(each)) for each in laws.trees(6, laws.uniform)])
    exact = -special.logsumexp(fit.values["b"] * (diameters - 4))
    assert abs(fit.log_likelihood - exact) < 4 * fit.log_likelihood_error < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("is_directed", [False, True])
def test_a_multigraph_has_its_symmetry_factor(key, is_directed):
    links = ((0, 0), (0, 1), (0, 1), (1, 2)) if is_directed else ((0, 0), (0, 1), (1, 2), (1, 2))

    def family(x):
        weights = [1, 1, math.exp(x), 1, 1]
        if is_directed:
            return jg.DirectedGraphs(3, 4, in_weights=weights)
        return jg.Multigraphs(3, 4, weights)

    network = jg.Graphs.from_edges(np.array(links), 3, directed=is_directed)
    fit = jg.infer(key, network, family, {"x": 0}, measure=())
    weight = laws.tabled({0: 1, 1: 1, 2: math.exp(fit.values["x"]), 3: 1, 4: 1})
    law = (
        laws.directed(3, 4, weight, laws.uniform) if is_directed else laws.multigraphs(3, 4, weight)
    )
    assert fit.log_likelihood == pytest.approx(math.log(law[links]), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [0, 12])
def test_terms_of_attributes_need_no_chains(key, rows):
    """With two kinds of pair, each has the probability of its own share of links."""
    graph = nx.bipartite.random_graph(12, 18, 0.3, 1) if rows else nx.gnp_random_graph(30, 0.3, 1)
    labels = np.arange(30) % 3
    term = jg.observables.matching_links(labels)

    def family(a, b):
        options = {"fugacity": math.exp(a), "terms": {term: b}}
        return jg.BipartiteGraphs((12, 18), **options) if rows else jg.SimpleGraphs(30, **options)

    fit = jg.infer(key, jg.Graphs.from_edges(list(graph.edges), 30), family, {"a": 0, "b": 0})
    pairs = [(i, j) for i in range(rows or 30) for j in range(max(rows, i + 1), 30)]
    kinds = [
        np.array([graph.has_edge(i, j) for i, j in pairs if (labels[i] == labels[j]) == is_same])
        for is_same in (False, True)
    ]
    odds = [special.logit(each.mean()) for each in kinds]
    assert (fit.method, fit.log_likelihood_error) == ("exact", 0)
    assert [*fit.values.values()] == pytest.approx([odds[0], odds[1] - odds[0]], abs=1e-5)
    exact = sum(stats.bernoulli.logpmf(each, each.mean()).sum() for each in kinds)
    assert fit.log_likelihood == pytest.approx(exact)


@pytest.mark.slow
def test_a_covariate_needs_no_chains(key):
    """A covariate that marks one node gives that node's links a probability of their own."""
    term = jg.observables.node_covariate(np.arange(34) == 0)

    def family(a, b):
        return jg.SimpleGraphs(34, fugacity=math.exp(a), terms={term: b})

    fit = jg.infer(key, nx.karate_club_graph(), family, {"a": 0, "b": 0}, measure=())
    exact = sum(
        special.xlogy(links, links / pairs) + special.xlogy(pairs - links, 1 - links / pairs)
        for links, pairs in ((16, 33), (62, 528))
    )
    assert fit.method == "exact" and fit.log_likelihood == pytest.approx(exact)


def test_attributes_are_refused_if_the_nodes_would_be_renumbered(key):
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, {node: node % 2 for node in graph}, "bipartite")
    term = jg.observables.matching_links([0, 0, 1, 1])
    with pytest.raises(ValueError, match="with the rows first"):
        jg.infer(key, graph, lambda b: jg.BipartiteGraphs((2, 2), 3, terms={term: b}), {"b": 0})


@pytest.mark.slow
def test_the_curves_hold_the_binomial_law_of_degrees(key):
    def family(a):
        return jg.SimpleGraphs(200, fugacity=math.exp(a))

    graph = nx.gnm_random_graph(200, 200, seed=0)
    curves = jg.infer(key, graph, family, {"a": 0}, measure="leaves").curves.sel(degree=range(5))
    observed = np.array(nx.degree_histogram(graph)[:5]) / 200
    exact = stats.binom.pmf(range(5), 199, 200 / math.comb(200, 2))
    np.testing.assert_allclose(curves["degree_distribution"], observed)
    np.testing.assert_allclose(curves["degree_distribution_null_mean"], exact, atol=0.01)
    assert (curves["degree_distribution_null_low"] < exact).all()
    assert (curves["degree_distribution_null_high"] > exact).all()


@pytest.mark.slow
def test_the_time_limit_keeps_the_estimates_and_resuming_adds_the_likelihood(tmp_path, monkeypatch):
    def too_late(*arguments):
        raise OutOfTime

    whole, saving = small_fit(), {"out": tmp_path / "fit.nc", "resume": True}
    with monkeypatch.context() as patch:
        patch.setattr(annealing, "anneal", too_late)
        cut = small_fit(**saving)
    assert cut.values == whole.values and math.isnan(cut.aic) and "max_time" in cut.notes[-1]
    assert not saving["out"].exists()
    for _ in range(2):  # from the checkpoint, and then from the result
        again = small_fit(**saving)
        assert (again.aic, again.log_likelihood_error) == (whole.aic, whole.log_likelihood_error)
        xr.testing.assert_equal(again.curves, whole.curves)


@pytest.mark.slow
def test_a_result_of_an_earlier_release_still_opens(tmp_path):
    saving = {"out": tmp_path / "fit.nc", "resume": True}
    values, stored = small_fit(**saving).values, xr.load_dataset(saving["out"])
    stored = stored.drop_dims("degree").assign_attrs(log_likelihood=math.nan)
    for name in ("log_likelihood_error", "aic", "conditional_on"):
        del stored.attrs[name]
    stored.to_netcdf(saving["out"], engine="h5netcdf")
    fit = small_fit(**saving)
    assert fit.values == values and fit.curves is None and math.isnan(fit.log_likelihood_error)


@pytest.mark.slow
def test_hysteresis_gives_a_warning(monkeypatch):
    """As across a first-order transition, each direction stays in the phase where it began."""

    def stuck(seed, path, positions, steps, graphs, job, is_forward):
        total = np.linspace(0, 1, len(graphs)) + (0 if is_forward else 30)
        return Works(total, *np.ones((2, len(positions) - 1)))

    monkeypatch.setattr(annealing, "anneal", stuck)
    fit = small_fit()
    assert fit.converged and fit.log_likelihood_error > 15
    assert "the AIC are unreliable" in fit.notes[-1]


@pytest.mark.parametrize(
    ("coefficient", "is_linear"),
    [(lambda a, b: 2 * a - b, True), (lambda a, b: a * b, False), (lambda a, b: abs(a - 2), False)],
)
def test_only_a_linear_family_keeps_its_slopes(coefficient, is_linear):
    family = Family(lambda a, b: with_triangles(b, coefficient(a, b)), "ab")
    here = family.at({"a": 1, "b": 1})
    slopes = scores.derivatives(family, {"a": 1, "b": 1}, "ab", here)
    assert (
        scores.is_linear(here, slopes, np.array([2, 1]), family.at({"a": 3, "b": 2})) == is_linear
    )
    assert not scores.is_linear(here, slopes, np.array([0, 1]), family.at({"a": 1, "b": 2}))
