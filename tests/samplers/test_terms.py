"""Compare terms and fluctuating numbers of links with exact enumeration.

`assert_samples` includes a negative control.
"""

import functools

import jax.numpy as jnp
import laws
import numpy as np
import pytest
from cases import GAPS, GROWING, ZEROS, assert_samples, growing, link_log_weight, link_weight
from laws import tabled, uniform
from tiers import long

import jaxgraphs as jg
from jaxgraphs.backend.fused import compiler
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.samplers.sampler import Sampler

zeros, partial = tabled(ZEROS), functools.partial
# For each: the ensemble but for its terms, and its law.
ENSEMBLES = {
    "trees": (partial(jg.Trees, 6, GROWING), partial(laws.trees, 6, growing)),
    "multigraphs": (partial(jg.Multigraphs, 4, 4, ZEROS), partial(laws.multigraphs, 4, 4, zeros)),
    "simple": (partial(jg.SimpleGraphs, 5, 5), partial(laws.simple, 5, 5, uniform)),
    "sparse": (partial(jg.SimpleGraphs, 6, 3), partial(laws.simple, 6, 3, uniform)),
    "connected": (
        partial(jg.SimpleGraphs, 5, 6, connected=True),
        partial(laws.simple, 5, 6, uniform, True),
    ),
    "directed": (
        partial(jg.DirectedGraphs, 3, 4, ZEROS),
        partial(laws.directed, 3, 4, zeros, uniform),
    ),
    "simple directed": (
        partial(jg.DirectedGraphs, 4, 4, simple=True),
        partial(laws.directed, 4, 4, uniform, uniform, True),
    ),
    "bipartite": (
        partial(jg.BipartiteGraphs, (3, 4), 4),
        partial(laws.two_mode, (3, 4), 4, uniform, uniform),
    ),
    "open simple": (
        partial(jg.SimpleGraphs, 5, fugacity=0.7),
        partial(laws.fluctuating, 5, 10, 0.7, [uniform], True),
    ),
    "open connected": (
        partial(jg.SimpleGraphs, 5, None, GROWING, True, fugacity=2.0),
        lambda: laws.given(
            laws.fluctuating(5, 10, 2.0, [growing], True), lambda g: laws.is_connected(g, 5)
        ),
    ),
    "open multigraphs": (
        partial(jg.Multigraphs, 3, weights=ZEROS, fugacity=0.4),
        partial(laws.fluctuating, 3, 6, 0.4, [zeros], False),
    ),
    "open directed": (
        partial(jg.DirectedGraphs, 3, None, ZEROS, fugacity=0.5, max_links=4),
        partial(laws.fluctuating, 3, 4, 0.5, [uniform, zeros], False),
    ),
    "open simple directed": (
        partial(jg.DirectedGraphs, 4, None, None, ZEROS, simple=True, fugacity=0.6, max_links=5),
        partial(laws.fluctuating, 4, 5, 0.6, [zeros, uniform], True),
    ),
}
OF_DEGREES = {"leaves": 0.4, "max_degree": -0.7, "degree_moment": 0.15}
OF_TRIANGLES = {"triangles": -0.9, "gwesp:0.7": 0.5}
OF_PARTS = {"components": 0.9, "largest_component": 0.5}
OF_PAIRS = {"self_loops": -0.6, "double_links": 0.5}
MUTUAL = {"reciprocated_links": 0.4}
ALL = OF_DEGREES | OF_TRIANGLES | OF_PARTS | OF_PAIRS | {"links": 0.1}


@functools.cache
def law_of(name):
    return ENSEMBLES[name][1]()


def assert_terms_act(key, name, terms, move="auto"):
    """Check that the law of each term's value is right, and would be wrong without that term."""
    ensemble, plain = ENSEMBLES[name][0](terms=terms), law_of(name)
    law = laws.tilted(plain, ensemble.nodes, terms)
    counts = assert_samples(key, ensemble, law, move, 500)
    for term, coefficient in terms.items():
        values = {graph: round(laws.OBSERVABLES[term](graph, ensemble.nodes), 6) for graph in law}
        seen, right = (laws.by_value(each, values) for each in (counts, law))
        without = {value: p * np.exp(-coefficient * value) for value, p in right.items()}
        if len(right) > 1:
            assert laws.p_value(seen, right) > 1e-4, term
            assert laws.p_value(seen, laws.given(without, lambda value: True)) < 1e-6, term


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("trees", {"mean_distance": 2.0, "max_degree": -0.3}),
        ("open simple", {"triangles": -0.9}),
        long("trees", OF_DEGREES),
        long("trees", {"diameter": -1.0, "triangles": 1.0}),
        long("simple", {"clustering": 2.0}),
        long("open simple", {"clustering": 1.0}),
        long("connected", OF_DEGREES | OF_TRIANGLES),
        long("open connected", OF_DEGREES | OF_TRIANGLES),
        *(long(n, ALL) for n in ENSEMBLES if not {"trees", "connected", "directed"} & {*n.split()}),
        *(long(name, ALL | MUTUAL) for name in ENSEMBLES if "directed" in name),
    ],
)
def test_terms(key, name, terms):
    assert_terms_act(key, name, terms)


@pytest.mark.long
@pytest.mark.parametrize("move", ["leaf", "graft"])
def test_a_term_is_measured_afresh_under_moves_that_it_cannot_follow(key, move):
    assert_terms_act(key, "trees", {"mean_distance": 2.0}, move)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "move"),
    [
        ("open multigraphs", "auto"),
        long("open simple", "rewire"),
        *(
            long(name, "auto")
            for name in ENSEMBLES
            if name.startswith("open") and "multi" not in name
        ),
    ],
)
def test_fluctuating_links(key, name, move):
    assert_samples(key, ENSEMBLES[name][0](), law_of(name), move)


@pytest.mark.long
def test_fluctuating_links_with_gaps_or_link_weights(key):
    law = laws.fluctuating(4, 4, 0.6, [tabled(GAPS)], False)
    assert_samples(key, jg.Multigraphs(4, None, GAPS, fugacity=0.6, max_links=4), law, moves=4000)
    for kind, nodes, most in ((jg.Multigraphs, 3, 6), (jg.SimpleGraphs, 5, 10)):
        law = laws.fluctuating(nodes, most, 0.5, [zeros], kind is jg.SimpleGraphs, link_weight)
        ensemble = kind(nodes, None, ZEROS, fugacity=0.5, link_log_weight=link_log_weight)
        assert_samples(key, ensemble, law, moves=3000)  # the complete graph is slow to leave


def at_node_0(graph):
    return (graph.present & (graph.edges == 0).any(axis=1)).sum()


@pytest.mark.long
@pytest.mark.parametrize("name", ["multigraphs", "open multigraphs"])
def test_a_users_function(key, name):
    ensemble = ENSEMBLES[name][0](terms={at_node_0: 0.5})
    terms = {lambda links, nodes: sum(0 in link for link in links): 0.5}
    assert_samples(key, ensemble, laws.tilted(law_of(name), ensemble.nodes, terms))


def soft_hubs(graph):
    return jnp.where(graph.degrees > 2, jnp.sqrt(graph.degrees), 0).mean() * 5 - 1


@pytest.mark.slow
def test_a_users_sum_over_the_degrees_joins_the_weights_of_the_nodes(key):
    def exact(links, nodes):
        return sum(n**0.5 for n in laws.degrees_of(links, nodes) if n > 2)

    ensemble = jg.SimpleGraphs(5, 5, terms={soft_hubs: -0.8})
    assert not Sampler(spec_of(ensemble)).kernel.terms
    assert_samples(key, ensemble, laws.tilted(law_of("simple"), 5, {exact: -0.8}))


@pytest.mark.parametrize(
    "function",
    [
        lambda graph: (graph.degrees == 1).sum() ** 2,
        lambda graph: (graph.degrees == 1).sum() // 2,
        lambda graph: (graph.degrees == 1).sum() * (graph.degrees == 2).sum(),
        lambda graph: 1 / (graph.degrees**2).sum(),
        lambda graph: (graph.degrees == 1).sum() > 2,
        lambda graph: (graph.degrees * jnp.arange(5)).sum(),
        lambda graph: (graph.degrees[:2] ** 2).sum(),
        lambda graph: (graph.degrees > graph.degrees.mean()).sum(),
        lambda graph: (graph.degrees[:, None] * jnp.ones(3)).sum(),
        lambda graph: jnp.log(graph.degrees).sum(),
        lambda graph: graph.degrees[graph.edges].prod(axis=1).sum(),
    ],
)
def test_other_functions_of_the_degrees_are_measured_afresh(function):
    (term,) = Sampler(spec_of(jg.SimpleGraphs(5, 5, terms={function: 1.0}))).kernel.terms
    assert not term.is_local


@pytest.mark.long
def test_an_undefined_term_counts_as_zero(key):
    def hub(graph):
        return jnp.where(graph.degrees.max() > 2, graph.degrees.max(), jnp.nan)

    def exact(links, nodes):
        return max(n * (n > 2) for n in laws.degrees_of(links, nodes))

    law = laws.tilted(law_of("trees"), 6, {exact: -0.4})
    assert_samples(key, jg.Trees(6, GROWING, terms={hub: -0.4}), law)


@pytest.mark.slow
def test_a_new_coefficient_or_fugacity_compiles_nothing(key, monkeypatch):
    def moved(coefficient, fugacity):
        ensemble = jg.SimpleGraphs(5, fugacity=fugacity, terms={"leaves": coefficient})
        return jg.metropolis(key, ensemble, start, 100)[0].edges

    start = jg.Graphs.from_edges([[0, 1]], 5)
    first = moved(0.5, 0.3)
    monkeypatch.setattr(compiler, "load", lambda *_: pytest.fail("compiled"))
    assert not np.array_equal(first, moved(0.0, 2.0))


@pytest.mark.long
def test_the_size_of_the_arrays_changes_no_chain_that_fits(key):
    def links(most):
        ensemble = jg.SimpleGraphs(30, fugacity=0.05, max_links=most)
        graph = jg.metropolis(key, ensemble, jg.Graphs.from_edges([[0, 1]], 30), 5000)[0]
        return graph.edges[graph.present].tolist()

    assert links(64) == links(400) and len(links(64)) > 8


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["open simple", long("open connected"), long("open simple directed")]
)
def test_moves_that_close_triangles(key, name):
    assert_terms_act(key, name, OF_TRIANGLES, "triadic")
