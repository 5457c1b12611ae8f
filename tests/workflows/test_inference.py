import itertools
import math

import jax
import laws
import networkx as nx
import numpy as np
import pytest
from scipy import optimize, special

import jaxgraphs as jg

pytestmark = pytest.mark.filterwarnings(
    "error::jaxgraphs.SamplingWarning", "ignore:.*parabola:jaxgraphs.SamplingWarning"
)


def growing(nodes):
    return lambda beta: jg.Trees(nodes, jg.weights.growing_network(beta))


def with_triangles(nodes):
    return lambda a, t: jg.SimpleGraphs(nodes, fugacity=math.exp(a), terms={"triangles": t})


def enumerated(law, graph, bounds):
    """The maximum, the log likelihood there, and the error from Fisher's information."""
    best = optimize.minimize_scalar(
        lambda x: -math.log(law(x)[graph]), bounds=bounds, options={"xatol": 1e-7}
    )
    below, here, above = (np.array([*law(best.x + h).values()]) for h in (-1e-4, 0, 1e-4))
    return best.x, -best.fun, (((above - below) / 2e-4) ** 2 / here).sum() ** -0.5


@pytest.mark.slow
def test_a_tree_has_the_likelihood_of_enumeration(key):
    links = ((0, 1), (0, 2), (0, 3), (0, 4), (4, 5))
    found = jg.infer(key, nx.Graph(links), growing(6), {"beta": 5}, measure="leaves")
    value, height, error = enumerated(lambda x: laws.trees(6, laws.growing(x)), links, (2.01, 9))
    assert (found.method, found.monte_carlo_errors) == ("exact", {"beta": 0})
    assert found.values["beta"] == pytest.approx(value, abs=2e-3 * error)
    assert found.errors["beta"] == pytest.approx(error, rel=0.01)
    assert found.log_likelihood == pytest.approx(height, abs=1e-6)
    assert "parabola" in found.notes[0]


@pytest.mark.long
@pytest.mark.parametrize("is_directed", [False, True])
def test_a_multigraph_has_the_maximum_of_enumeration(key, is_directed):
    links = ((0, 0), (0, 1), (0, 1), (1, 2)) if is_directed else ((0, 1), (0, 1), (0, 2), (1, 2))

    def law(x):
        weight = laws.tabled({0: 1, 1: 1, 2: math.exp(x), 3: 1, 4: 1})
        if is_directed:
            return laws.directed(3, 4, weight, laws.uniform)
        return laws.multigraphs(3, 4, weight)

    def family(x):
        weights = [1, 1, math.exp(x), 1, 1]
        if is_directed:
            return jg.DirectedGraphs(3, 4, in_weights=weights)
        return jg.Multigraphs(3, 4, weights)

    network = jg.Graphs.from_edges(np.array(links), 3, directed=is_directed)
    found, (value, _, error) = (
        jg.infer(key, network, family, {"x": 0}),
        enumerated(law, links, (-5, 5)),
    )
    assert found.values["x"] == pytest.approx(value, abs=2e-3 * error)
    assert found.errors["x"] == pytest.approx(error, rel=0.01)


def links_and_triangles(nodes):
    """Each pair of counts, and how many graphs have it."""
    bit = {pair: 1 << at for at, pair in enumerate(itertools.combinations(range(nodes), 2))}
    graphs = np.arange(1 << len(bit))
    masks = [
        sum(map(bit.get, itertools.combinations(t, 2)))
        for t in itertools.combinations(range(nodes), 3)
    ]
    codes = 64 * sum(graphs & mask == mask for mask in masks) + sum(
        graphs & b > 0 for b in bit.values()
    )
    counts = np.bincount(codes)
    seen = np.flatnonzero(counts)
    return np.stack([seen % 64, seen // 64], axis=1), counts[seen]


@pytest.mark.long
@pytest.mark.parametrize("start", [(0, 0), (-4, 2), (3, -2)])
def test_links_and_triangles_have_the_maximum_of_enumeration(key, start):
    network = nx.Graph([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (3, 4), (4, 5), (3, 5), (5, 6)])
    pairs, counts = links_and_triangles(7)
    exact = optimize.minimize(lambda x: special.logsumexp((pairs - (9, 3)) @ x, b=counts), (0, 0)).x
    information = np.cov(pairs.T, aweights=counts * np.exp(pairs @ exact), ddof=0)
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    found = jg.infer(key, network, with_triangles(7), dict(zip("at", start, strict=True)), effort=4)
    misses = np.abs([*found.values.values()] - exact)
    noise = np.array([*found.monte_carlo_errors.values()])
    assert (misses < 4 * noise).all() and (noise < 0.02 * errors).all()
    np.testing.assert_allclose([*found.errors.values()], errors, rtol=0.06)
    assert {"links", "triangles"}.isdisjoint(found.check["observable"].values)


@pytest.mark.long
def test_the_florentine_marriages(key):
    """The values are those of the vignette of ergm 4.12."""
    network = nx.florentine_families_graph()
    network.add_node("Pucci")
    found = jg.infer(key, network, with_triangles(16), {"a": 0, "t": 0})
    for name, value, error in (("a", -1.6525, 0.3502), ("t", 0.1676, 0.5766)):
        assert abs(found.values[name] - value) < 0.2 * error
        assert found.errors[name] == pytest.approx(error, rel=0.1)


@pytest.mark.slow
def test_the_check_tells_a_grown_tree_from_one_in_equilibrium(key):
    grown = nx.barabasi_albert_graph(3000, 1, seed=0)
    with pytest.warns(jg.SamplingWarning, match="does not reproduce the network's diameter"):
        found = jg.infer(key, grown, growing(3000), {"beta": 2.5}, measure="diameter")
    assert abs(found.values["beta"] - 3) < 3 * found.errors["beta"] < 0.3
    drawn = jg.draw(jax.random.key(1), growing(3000)(3), 1)[0]
    assert jg.infer(key, drawn, growing(3000), {"beta": 2.5}, measure="diameter").notes == []


def assert_no_estimate(key, network, family, start, account):
    with pytest.warns(jg.SamplingWarning, match=account):
        found = jg.infer(key, network, family, start)
    assert not found.converged and found.check is None
    assert np.isnan([*found.values.values(), *found.errors.values()]).all()


@pytest.mark.parametrize(
    ("network", "family", "start"),
    [
        (nx.star_graph(29), growing(30), {"beta": 2.5}),
        (nx.path_graph(30), growing(30), {"beta": 2.5}),
        (nx.path_graph(100), lambda a: jg.Trees(100, lambda n: np.exp(a * (n == 1))), {"a": 0}),
        (nx.full_rary_tree(3, 30), lambda a: jg.Trees(30), {"a": 0}),
        (nx.full_rary_tree(3, 30), lambda a: jg.Trees(30, lambda n: a**n), {"a": 2}),
        (nx.barabasi_albert_graph(30, 1, 1), lambda a, b: growing(30)(a + b), {"a": 2, "b": 1}),
    ],
    ids=["edge", "infinity", "rounding", "unused", "a gauge", "a sum"],
)
@pytest.mark.slow
def test_no_maximum_gives_an_account(key, network, family, start):
    assert_no_estimate(key, network, family, start, "no single maximum")


@pytest.mark.long
def test_chains_give_an_account_too(key):
    start = {"a": -1, "t": 0}
    assert_no_estimate(key, nx.cycle_graph(16), with_triangles(16), start, "no single maximum")
    assert_no_estimate(key, nx.karate_club_graph(), with_triangles(34), start, "degenerate")


@pytest.mark.parametrize(
    ("network", "family", "start", "message"),
    [
        (nx.path_graph(6), growing(6), {}, "start must"),
        (nx.path_graph(6), growing(6), {"beta": "x"}, "number"),
        (nx.path_graph(6), growing(6), {"beta": 1}, "no ensemble at the start"),
        (nx.path_graph(6), growing(6), {"gamma": 3}, "cannot be called"),
        (nx.path_graph(6), jg.Trees(6), {"beta": 3}, "function"),
        (nx.path_graph(7), growing(6), {"beta": 3}, "no likelihood"),
        (nx.cycle_graph(6), growing(6), {"beta": 3}, "no likelihood"),
        (nx.Graph([(0, 1), (1, 2), (3, 4), (4, 5)]), growing(6), {"beta": 3}, "2 components"),
        (nx.star_graph(5), lambda a: jg.Trees(6, [0, a, 1]), {"a": 1}, "no likelihood"),
        (
            nx.DiGraph([(0, 1)]),
            lambda z: jg.DirectedGraphs(2, fugacity=z),
            {"z": 1},
            "directed=True",
        ),
        (nx.path_graph(6), lambda a: growing(6)(3 + (a >= 1)), {"a": 1}, "smoothly"),
    ],
)
def test_bad_input(key, network, family, start, message):
    with pytest.raises(ValueError, match=message):
        jg.infer(key, network, family, start)
