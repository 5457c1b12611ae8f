"""Every sampler against enumeration. `assert_follows` includes the negative control."""

import math

import jax
import laws
import networkx as nx
import numpy as np
import pytest

import jaxgraphs as jg
from jaxgraphs.compute import bits, devices
from jaxgraphs.ensembles.ensemble import spec_of
from jaxgraphs.mcmc.moves.branch import BRANCH
from jaxgraphs.mcmc.moves.regroup import REGROUP
from jaxgraphs.mcmc.sampler import Sampler

CHAINS = 40_000
GAPS, ZEROS = {1: 1.0, 3: 0.7, 5: 0.4}, {0: 0.5, 1: 1.0, 2: 0.3, 3: 0.6, 4: 0.2}
WEIGHTS = {
    "uniform": (None, lambda n: 1 / math.factorial(n - 1)),
    "growing": (jg.weights.growing_network(3), laws.growing(3)),
    "condensed": (jg.weights.power_law(2.5, 4.0), lambda n: 1 if n == 1 else n**-2.5 / 4),
    "gaps": (GAPS, laws.tabled(GAPS)),
}
GROWING, growing = WEIGHTS["growing"]


def link_log_weight(m, n):
    return -0.4 * (m - n) ** 2


def link_weight(m, n):
    return math.exp(link_log_weight(m, n))


def one_start(law, nodes, directed=False):
    """Every chain on the same labelled graph, the least likely one."""
    edges = np.array(min(law, key=law.get))
    return jg.Graphs.from_edges(np.tile(edges, (CHAINS, 1, 1)), nodes, directed=directed)


def assert_samples(key, ensemble, law, move, moves=600):
    start = one_start(law, ensemble.nodes, spec_of(ensemble).directed)
    graphs, info = jg.metropolis(key, ensemble, start, moves, move)
    laws.assert_follows(laws.tally(graphs), law)
    assert 0 < info.acceptance.mean() < 1
    recounted = jg.Graphs.from_edges(graphs.edges, graphs.nodes)
    assert (recounted.degrees == graphs.degrees).all()


@pytest.mark.parametrize(
    ("nodes", "name"),
    [(4, "uniform"), (5, "growing"), (5, "condensed"), *((6, n) for n in WEIGHTS)],
)
def test_draw_trees(key, nodes, name):
    weights, weight = WEIGHTS[name]
    graphs = jg.draw(key, jg.Trees(nodes, weights), 3 * CHAINS)
    laws.assert_follows(laws.tally(graphs), laws.trees(nodes, weight))


@pytest.mark.parametrize("move", ["leaf", "branch", "graft"])
@pytest.mark.parametrize(("nodes", "name"), [(5, "uniform"), (6, "growing"), (6, "condensed")])
def test_tree_moves(key, nodes, name, move):
    weights, weight = WEIGHTS[name]
    assert_samples(key, jg.Trees(nodes, weights), laws.trees(nodes, weight), move, 1500)


@pytest.mark.parametrize("table", [GAPS, {1: 1.0, 3: 1.0}, {1: 1.0, 2: 1.0}])
def test_the_default_move_crosses_gaps(key, table):
    assert_samples(key, jg.Trees(6, table), laws.trees(6, laws.tabled(table)), "auto", 3000)


def test_tree_swaps_are_uniform_at_fixed_degrees(key):
    law = laws.with_degrees(laws.trees(6, growing), (1, 3, 2, 1, 2, 1))
    assert_samples(key, jg.Trees(6, GROWING), law, "swap")
    drawn = jg.configuration_model(key, [1, 3, 2, 1, 2, 1], CHAINS, tree=True)
    laws.assert_follows(laws.tally(drawn), law)


def test_regrouping_keeps_the_law(key):
    law = laws.trees(6, growing)
    sampler = Sampler(spec_of(jg.Trees(6, GROWING)), (BRANCH, REGROUP))
    indices = devices.chain_indices(0, CHAINS)
    graphs, _ = sampler.advance(bits.seed(key), one_start(law, 6), indices, 0, 400)
    laws.assert_follows(laws.tally(graphs), law)


@pytest.mark.parametrize("move", ["draw", "rewire", "preferential"])
@pytest.mark.parametrize(("weights", "weight"), [(GROWING, growing), (ZEROS, laws.tabled(ZEROS))])
def test_multigraphs(key, weights, weight, move):
    ensemble, law = jg.Multigraphs(4, 4, weights), laws.multigraphs(4, 4, weight)
    if move == "draw":
        laws.assert_follows(laws.tally(jg.draw(key, ensemble, CHAINS)), law)
    else:
        assert_samples(key, ensemble, law, move)


def test_multigraphs_with_gaps_or_fixed_degrees(key):
    law = laws.multigraphs(4, 4, laws.tabled(GAPS))
    assert_samples(key, jg.Multigraphs(4, 4, GAPS), law, "auto", 4000)
    law = laws.with_degrees(law, (3, 1, 3, 1))
    assert_samples(key, jg.Multigraphs(4, 4, GAPS), law, "swap")
    laws.assert_follows(laws.tally(jg.configuration_model(key, [3, 1, 3, 1], CHAINS)), law)


@pytest.mark.parametrize(
    ("move", "connected"),
    [("rewire", False), ("preferential", False), ("auto", True), ("rewire", True)],
)
def test_simple_graphs(key, move, connected):
    law = laws.simple(5, 5 if connected else 4, growing, connected)
    assert_samples(key, jg.SimpleGraphs(5, 4 + connected, GROWING, connected), law, move)


def test_simple_graphs_with_gaps_or_cycles_to_keep_apart(key):
    law = laws.simple(6, 6, laws.tabled(GAPS))
    assert_samples(key, jg.SimpleGraphs(6, 6, GAPS), law, "auto", 8000)
    law = laws.simple(6, 6, laws.tabled({2: 1}), connected=True)
    assert_samples(key, jg.SimpleGraphs(6, 6, {2: 1}, connected=True), law, "auto", 150)


def test_rejected_swaps_are_counted(key):
    law = laws.with_degrees(laws.simple(5, 4, growing), (2, 2, 2, 1, 1))
    assert laws.mean(law, lambda graph: not laws.is_connected(graph, 5)) == pytest.approx(1 / 7)
    assert_samples(key, jg.SimpleGraphs(5, 4), law, "swap")


@pytest.mark.parametrize(
    ("simple", "move"),
    [(False, "draw"), (False, "rewire"), (False, "auto"), (True, "auto"), (True, "rewire")],
)
def test_directed_graphs(key, simple, move):
    ensemble = jg.DirectedGraphs(3, 4, ZEROS, GROWING, simple=simple)
    law = laws.directed(3, 4, laws.tabled(ZEROS), growing, simple)
    if move == "draw":
        laws.assert_follows(laws.tally(jg.draw(key, ensemble, CHAINS)), law)
    else:
        assert_samples(key, ensemble, law, move)


@pytest.mark.parametrize("kind", ["trees", "leaf", "multigraphs", "simple"])
def test_link_weights(key, kind):
    options = {"weights": GROWING, "link_log_weight": link_log_weight}
    if kind == "multigraphs":
        ensemble, law = (
            jg.Multigraphs(3, 4, **options),
            laws.multigraphs(3, 4, growing, link_weight),
        )
    elif kind == "simple":
        ensemble = jg.SimpleGraphs(5, 5, **options)
        law = laws.simple(5, 5, growing, link_weight=link_weight)
    else:
        ensemble, law = jg.Trees(6, **options), laws.trees(6, growing, link_weight)
    assert_samples(
        key,
        ensemble,
        law,
        "leaf" if kind == "leaf" else "auto",
        5000 if kind == "multigraphs" else 1000,
    )
    with pytest.raises(ValueError, match="no exact draws"):
        jg.draw(key, ensemble)


def test_link_weights_that_factorise_are_node_weights(key):
    matrix = np.add.outer(*[-0.3 * np.arange(6)] * 2)
    law = laws.trees(6, lambda n: growing(n) * math.exp(-0.3 * n * n))
    assert_samples(key, jg.Trees(6, GROWING, link_log_weight=matrix), law, "auto")


def test_the_accelerator_code_for_draws(key, as_on_accelerator):
    laws.assert_follows(
        laws.tally(jg.draw(key, jg.Trees(6, GROWING), CHAINS)), laws.trees(6, growing)
    )
    law = laws.multigraphs(3, 4, laws.tabled(GAPS | {0: 1.0}))
    laws.assert_follows(laws.tally(jg.draw(key, jg.Multigraphs(3, 4, GAPS | {0: 1}), CHAINS)), law)


def test_growing_trees_follow_their_kernel(key):
    beta, law = 2.5, {((0, 1),): 1.0}
    for node in range(2, 6):
        law = {
            tuple(sorted([*tree, (parent, node)])): p * odds / (2 * node - 2 + node * (beta - 3))
            for tree, p in law.items()
            for parent, odds in enumerate(np.array(laws.degrees_of(tree, node)) + beta - 3)
        }
    laws.assert_follows(laws.tally(jg.growing_trees(key, 6, beta, CHAINS)), law)


def test_the_enumerations_give_the_known_values():
    trees, loose = laws.trees(6, growing), laws.multigraphs(4, 4, growing)
    simple = laws.simple(6, 6, growing)
    found = [
        laws.mean(trees, lambda graph: max(laws.degrees_of(graph, 6)) == 5),
        laws.mean(trees, lambda graph: max(laws.degrees_of(graph, 6)) == 2),
        laws.mean(loose, lambda graph: sum(a == b for a, b in graph)),
        laws.mean(loose, lambda graph: len({link for link in graph if link[0] != link[1]}) == 4),
        laws.mean(simple, lambda graph: laws.is_connected(graph, 6)),
        laws.mean(simple, lambda graph: sum(nx.triangles(nx.Graph(graph)).values()) / 3),
    ]
    known = [0.1517037, 0.0518519, 1.0429212, 0.0469468, 0.9823298, 0.7960774]
    np.testing.assert_allclose(found, known, atol=1e-7)


@pytest.mark.parametrize(
    ("weights", "known"),
    [
        (jg.weights.growing_network(2.1), [0.9147185, 4.170369e-2, 9.349326e-4, 9.246073e-6]),
        (GROWING, [0.6644381, 0.1667595, 3.119860e-3, 3.686720e-6]),
        (jg.weights.power_law(3, 0.1), [0.3842433, 0.4228857, 1.197685e-3]),
        (jg.weights.power_law(3, 1.0), [0.8295892, 0.1041961, 8.663447e-4, 1.390083e-6]),
    ],
)
def test_draws_have_the_finite_size_degree_distribution(key, weights, known):
    graphs = jg.draw(key, jg.Trees(1024, weights), 20_000)
    shares = np.asarray(jg.observables.degree_histogram(graphs))[:, [1, 2, 10, 100][: len(known)]]
    shares = shares / 1024
    scores = (shares.mean(axis=0) - known) / (shares.std(axis=0) / np.sqrt(len(shares)))
    assert np.abs(scores).max() < 4
    assert abs(shares[:, 0].mean() - 1.002 * known[0]) > 4 * shares[:, 0].std() / np.sqrt(20_000)


def test_a_forbidden_degree_is_never_drawn(key):
    table = np.arange(1, 2001.0) ** -2.5
    table[[0, 2]] = 0
    degrees = jg.draw(key, jg.Trees(2000, table), 2000).degrees
    assert not (degrees == 2).any()
    assert (degrees.sum(axis=1) == 3998).all()


def test_one_key_gives_unrelated_draws_and_moves(key):
    """`draw` and `metropolis` may be handed the same key."""
    ensemble = jg.Trees(5, GROWING)
    graphs, _ = jg.metropolis(key, ensemble, jg.draw(key, ensemble, CHAINS), 2)
    laws.assert_follows(laws.tally(jax.device_get(graphs)), laws.trees(5, growing))
