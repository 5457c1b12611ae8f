"""Ensembles with traced parameters, in `metropolis` and in `log_weight`."""

import math

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from cases import CHAINS, ZEROS, link_log_weight, link_weight, one_start
from tiers import long

import jaxgraphs as jg
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.samplers.sampler import Sampler

growing, power_law = jg.weights.growing_network, jg.weights.power_law


def hubs(graph):
    return (graph.degrees > 2).sum()


def count_hubs(links, nodes):
    return sum(n > 2 for n in laws.degrees_of(links, nodes))


def power(beta, alpha):
    return lambda n: 1 if n == 1 else n and n**-beta / alpha


# An ensemble as a function of x, and its exact law as a function of x. Both are used at x = 2.5.
CASES = {
    "beta": (lambda x: jg.Trees(5, growing(x)), lambda x: laws.trees(5, laws.growing(x))),
    "growth": (lambda x: jg.GrowingTrees(6, x), lambda x: laws.grown(6, x)),
    "alpha": (lambda x: jg.CausalTrees(6, power_law(3, x)), lambda x: laws.causal(6, power(3, x))),
    "critical": (
        lambda x: jg.Trees(5, power_law(x)),
        lambda x: laws.trees(5, power(x, jg.theory.critical_alpha(x))),
    ),
    "couplings": (
        lambda x: jg.Trees(5, couplings=lambda n: n**-x),
        lambda x: laws.trees(5, lambda n: n ** (1 - x)),
    ),
    "array": (
        lambda x: jg.SimpleGraphs(5, 4, jnp.array([0, 1, x, 1 / x])),
        lambda x: laws.simple(5, 4, laws.tabled({1: 1, 2: x, 3: 1 / x})),
    ),
    "gaps": (
        lambda x: jg.Trees(6, {1: 1, 3: x, 5: 4}),
        lambda x: laws.trees(6, laws.tabled({1: 1, 3: x, 5: 4})),
    ),
    "terms": (
        lambda x: jg.Trees(5, link_log_weight=link_log_weight, terms={"diameter": -x, hubs: x / 2}),
        lambda x: laws.tilted(
            laws.trees(5, lambda n: laws.uniform(n - 1), link_weight),
            5,
            {"diameter": -x, count_hubs: x / 2},
        ),
    ),
    "fugacity": (
        lambda x: jg.SimpleGraphs(4, fugacity=x / 4, terms={"triangles": x / 3}),
        lambda x: laws.tilted(
            laws.fluctuating(4, 6, x / 4, [laws.uniform], True), 4, {"triangles": x / 3}
        ),
    ),
    "directed": (
        lambda x: jg.DirectedGraphs(3, 3, in_weights=[1, x, 1], out_weights=ZEROS, simple=True),
        lambda x: laws.directed(3, 3, laws.tabled({0: 1, 1: x, 2: 1}), laws.tabled(ZEROS), True),
    ),
    "bipartite": (
        lambda x: jg.BipartiteGraphs((2, 3), 3, None, [1, x, 1]),
        lambda x: laws.two_mode((2, 3), 3, laws.uniform, laws.tabled({0: 1, 1: x, 2: 1})),
    ),
}
QUICK = ("beta", "terms", "fugacity")


def all_graphs(ensemble, law):
    """Every graph of the law, as one batch."""
    edges = [
        [*links, *[(ensemble.nodes,) * 2] * (ensemble.max_links - len(links))] for links in law
    ]
    return spec_of(ensemble).from_edges(np.array(edges))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name if name in QUICK else long(name) for name in CASES])
def test_each_value_under_vmap_has_its_own_law(key, name):
    family, law_at = CASES[name]
    spec, values = spec_of(family(2.5)), np.array([2.5, 3.5])
    start = one_start(law_at(2.5), spec.nodes, spec.directed)
    moves = 6000 if spec.has_gaps else 600
    both = jax.jit(jax.vmap(lambda x: jg.metropolis(key, family(x), start, moves)[0]))(values)
    for graphs, own, other in zip(both, values, values[::-1], strict=True):
        laws.assert_follows(counts := laws.tally(graphs), law_at(own))
        assert laws.p_value(counts, law_at(other)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_log_weights_and_their_gradients_match_enumeration(name):
    family, law_at = CASES[name]
    law = law_at(2.5)
    graphs, exact = all_graphs(family(2.5), law), np.log(list(law.values()))
    assert np.ptp(jg.log_weight(family(2.5), graphs) - exact) < 2e-6

    def log_probabilities(x):
        return jax.nn.log_softmax(jg.log_weight(family(x), graphs))

    np.testing.assert_allclose(jax.jit(log_probabilities)(2.5), exact, atol=2e-5)
    above, below = (np.log([law_at(x)[graph] for graph in law]) for x in [2.5001, 2.4999])
    slopes = jax.jacrev(log_probabilities)(2.5)
    np.testing.assert_allclose(slopes, (above - below) / 2e-4, atol=1e-4)


def test_all_values_run_in_one_launch(key):
    start = jg.draw(key, jg.Trees(20), 4)
    run = jax.vmap(lambda beta: jg.metropolis(key, jg.Trees(20, growing(beta)), start, 100))
    assert str(jax.make_jaxpr(run)(np.linspace(2.5, 4, 7))).count("jaxgraphs_chains[") == 1


@pytest.mark.parametrize(
    "family",
    [
        lambda x: jg.Trees(2**14, growing(x)),
        lambda x: jg.Trees(2**14, power_law(x, 4 * x)),
        lambda x: jg.GrowingTrees(2**14, x),
        lambda x: jg.Trees(2**14, jnp.arange(1.0, 2**14 + 1) ** -x),
    ],
)
def test_traced_tables_keep_the_weights_of_the_largest_hubs(family):
    def gains(x):
        return Sampler(spec_of(family(x), may_be_traced=True)).tables.log_gain[0][1:-1]

    # The errors in the ratios must not add up, since a hub's weight is their product.
    assert np.abs(np.cumsum(jax.jit(gains)(2.5) - gains(2.5), dtype=float)).max() < 2e-4


@pytest.mark.slow
def test_a_condensed_tree_keeps_its_hub(key):
    nodes = 2**14
    trees = jg.Trees(nodes, power_law(3, 1))
    shares = jg.theory.degree_distribution(trees) * nodes
    exact = shares[nodes // 2 :] @ np.arange(nodes // 2, nodes)
    start = jg.draw(key, trees, 128)

    @jax.jit
    def hub(beta, alpha):
        moved = jg.metropolis(key, jg.Trees(nodes, power_law(beta, alpha)), start, 100 * nodes)[0]
        return jg.observables.max_degree(moved)

    def errors_off(found):
        return abs(found.mean() - exact) / (found.std() / 128**0.5)

    assert errors_off(np.asarray(hub(3.0, 1.0))) < 3.5 < errors_off(np.asarray(hub(3.0, 1.03)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [lambda x: jg.Trees(256, growing(x)), lambda x: jg.GrowingTrees(256, x)]
)
def test_the_gradient_of_a_mean_is_a_covariance(key, make):
    def exact(beta):
        return jg.theory.distance_distribution(make(beta)) @ np.arange(256)

    start = jg.draw(key, make(2.5), CHAINS)

    def surrogate(beta):
        graphs = jg.metropolis(key, make(beta), start, 1000)[0]
        distances = jg.observables.mean_distance(graphs)
        return (distances - distances.mean()) * jg.log_weight(make(beta), graphs)

    terms = np.asarray(jax.jacfwd(surrogate)(2.5), float)
    slope = (exact(2.501) - exact(2.499)) / 0.002
    # Centring makes the mean of the terms exact, but their spread must be taken without the
    # score's own mean.
    scores = np.asarray(jax.jacfwd(lambda beta: jg.log_weight(make(beta), start))(2.5), float)
    error = np.std(jg.observables.mean_distance(start)) * scores.std() * math.sqrt(2 / CHAINS)
    assert abs(terms.mean() - slope) < 3.5 * error < 0.1 * slope
    assert jax.grad(lambda beta: surrogate(beta).mean())(2.5) == pytest.approx(terms.mean(), 1e-2)


def test_a_number_inside_a_term_has_a_gradient():
    star = jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3]], 4)

    def log_weight(x):
        return jg.log_weight(jg.Trees(4, terms={lambda g: g.degrees.max() ** x: 2.0}), star)

    assert jax.grad(log_weight)(2.0) == pytest.approx(18 * math.log(3))

    def at_zero(x):
        return jg.log_weight(jg.Trees(4, terms={lambda g: x * g.degrees.max(): 2.0}), star)

    assert jax.grad(at_zero)(0.0) == 6


def test_log_weights_add_up_to_the_partition_function():
    trees = jg.GrowingTrees(6, 2.5)
    total = np.logaddexp.reduce(jg.log_weight(trees, all_graphs(trees, laws.grown(6, 2.5))))
    assert total == pytest.approx(jg.theory.log_partition_function(trees) + math.log(720))


@pytest.mark.parametrize(
    ("ensemble", "inside", "outside"),
    [
        (jg.Trees(4), [[0, 1], [1, 2], [2, 3]], [[0, 1], [1, 2], [2, 0]]),
        (jg.Trees(4, {1: 1, 2: 1}), [[0, 1], [1, 2], [2, 3]], [[0, 1], [0, 2], [0, 3]]),
        (jg.CausalTrees(4), [[0, 1], [1, 2], [2, 3]], [[0, 2], [1, 2], [1, 3]]),
        (jg.SimpleGraphs(4, 3), [[0, 1], [1, 2], [2, 3]], [[0, 1], [1, 0], [2, 3]]),
        (jg.SimpleGraphs(4, 3), [[0, 1], [1, 2], [2, 3]], [[0, 0], [0, 0], [0, 0]]),
    ],
)
def test_a_graph_outside_the_ensemble_weighs_nothing(ensemble, inside, outside):
    found = jg.log_weight(ensemble, jg.Graphs.from_edges([inside, outside], 4))
    assert np.isfinite(found[0]) and found[1] == -np.inf


@pytest.mark.parametrize(
    "call",
    [
        lambda key, x: jg.draw(key, jg.Trees(9, growing(x))),
        lambda key, x: jg.sample(key, jg.Trees(9, terms={"leaves": x})),
        lambda key, x: jg.initial_graphs(key, jg.SimpleGraphs(9, fugacity=x)),
        lambda key, x: jg.theory.distance_distribution(jg.GrowingTrees(9, x)),
        lambda key, x: jg.theory.phase(power_law(3, x)),
        lambda key, x: jg.dimensions(key, growing(x)),
        lambda key, x: jg.growing_trees(key, 9, x),
        lambda key, x: jg.Trees(9, link_log_weight=lambda m, n: x * m * n),
    ],
)
@pytest.mark.parametrize("transform", [jax.jit, jax.grad])
def test_other_calls_ask_for_concrete_values(key, call, transform):
    with pytest.raises(jg.InputError, match="needs concrete values"):
        transform(lambda x: call(key, x))(2.5)


def test_an_accelerator_needs_no_call_to_the_host():
    star = jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3]], 4)
    traced = jax.jit(lambda x: jg.log_weight(jg.Trees(4, growing(x)), star)).trace(2.5)
    assert "callback" in traced.lower(lowering_platforms=("cpu",)).as_text()
    assert "callback" not in traced.lower(lowering_platforms=("tpu",)).as_text()


def test_a_traced_fugacity_needs_a_capacity():
    with pytest.raises(jg.InputError, match="Give max_links"):
        jax.jit(lambda z: jg.SimpleGraphs(1000, fugacity=z).max_links)(0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "value"),
    [
        (lambda x: jg.Trees(6, growing(x)), 2.0),
        (lambda x: jg.Trees(6, power_law(3, x)), -1.0),
        (lambda x: jg.Trees(6, jnp.array([0, 1, x, 1])), 0.0),
        (lambda x: jg.Trees(6, terms={"diameter": x}), np.nan),
    ],
)
def test_a_traced_value_out_of_range_is_an_error(key, family, value):
    start = jg.initial_graphs(key, jg.Trees(6), 2, "path")
    run = jax.vmap(lambda x: jg.metropolis(key, family(x), start, 10)[1].acceptance)
    assert np.isfinite(run(np.array([2.5, 3.0]))).all()
    if jax.default_backend() != "cpu":
        assert np.isnan(run(np.array([value]))).all()
        return
    with pytest.raises(Exception, match="traced parameter of the ensemble is out of range"):
        jax.block_until_ready(jax.jit(run)(np.array([2.5, value])))
