"""Exact draws against enumeration and formulas."""

import functools

import jax
import laws
import networkx as nx
import numpy as np
import pytest
from cases import CHAINS, GAPS, GROWING, WEIGHTS, growing
from tracing import traced_for

import jaxgraphs as jg
from jaxgraphs.backend.targets import Target
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.samplers import exact


@pytest.mark.long
def test_both_forms_of_lockstep_make_the_same_exact_draws():
    """The law of the TPU's is tested with the other exact laws."""
    tables = exact.draws.tables_of(spec_of(jg.Trees(40, jg.weights.growing_network(2.5))))
    draw = functools.partial(exact.draws.draw_one, 39, True, tables, np.zeros(2, np.uint32))
    indices = np.arange(50, dtype=np.uint32)
    found = [traced_for(target, draw)(indices).edges for target in (Target.ACCELERATOR, Target.TPU)]
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize(
    ("nodes", "name"),
    [(4, "uniform"), (5, "growing"), (5, "condensed"), *((6, n) for n in WEIGHTS)],
)
def test_draw_trees(key, nodes, name):
    weights, weight = WEIGHTS[name]
    graphs = jg.draw(key, jg.Trees(nodes, weights), 3 * CHAINS)
    laws.assert_follows(laws.tally(graphs), laws.trees(nodes, weight))


@pytest.mark.long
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_singular_node(key):
    graphs = jg.draw(key, jg.Trees(2**14, jg.weights.power_law(3, 1)), 128)
    assert jg.observables.max_degree(graphs).mean() / 2**14 == pytest.approx(0.6315672, rel=0.01)
