"""Draws and moves of causal trees. `assert_follows` includes a negative control."""

import itertools

import jax
import laws
import numpy as np
import pytest
from cases import CHAINS, GROWING, WEIGHTS, assert_samples, growing, one_start
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgraphs as jg
from jaxgraphs.backend import bits, devices
from jaxgraphs.samplers.exact.configuration import with_degrees
from jaxgraphs.theory import branches


@pytest.mark.parametrize("name", WEIGHTS)
def test_draws(key, name):
    weights, weight = WEIGHTS[name]
    counts = laws.tally(jg.draw(key, jg.CausalTrees(6, weights), CHAINS))
    laws.assert_follows(counts, laws.causal(6, weight))
    assert laws.p_value(counts, laws.grown(6, 3)) < 1e-6


@pytest.mark.slow
def test_draws_with_several_groups_of_children(key, monkeypatch):
    monkeypatch.setattr(branches, "_LEAST_STEP", 1)
    weights, weight = WEIGHTS["condensed"]
    counts = laws.tally(jg.draw(key, jg.CausalTrees(8, weights), 10 * CHAINS))
    laws.assert_follows(counts, laws.causal(8, weight))


@pytest.mark.parametrize("move", ["draw", "auto"])
def test_growing_trees_follow_the_process_of_growth(key, move):
    trees, law = jg.GrowingTrees(6, 2.5), laws.grown(6, 2.5)
    if move == "draw":
        laws.assert_follows(counts := laws.tally(jg.draw(key, trees, CHAINS)), law)
    else:
        counts = assert_samples(key, trees, law)
    assert laws.p_value(counts, laws.grown(6, 2.6)) < 1e-6


@pytest.mark.parametrize("move", ["preferential", "rewire"])
@pytest.mark.parametrize("name", ["uniform", "condensed"])
def test_moves(key, name, move):
    weights, weight = WEIGHTS[name]
    assert_samples(key, jg.CausalTrees(6, weights), laws.causal(6, weight), move, 1500)


@pytest.mark.slow
@pytest.mark.parametrize("table", [WEIGHTS["gaps"][0], {1: 1.0, 3: 1.0}, {1: 1.0, 2: 1.0}])
def test_the_default_move_crosses_gaps(key, table):
    assert_samples(key, jg.CausalTrees(6, table), laws.causal(6, laws.tabled(table)), "auto", 6000)


@pytest.mark.slow
def test_swaps_and_draws_are_uniform_at_fixed_degrees(key):
    degrees = np.array([3, 3, 2, 2, 1, 1, 1, 1])
    law = laws.with_degrees(laws.causal(8, growing), degrees)
    assert_samples(key, jg.CausalTrees(8, GROWING), law, "swap", 3000)
    drawn = with_degrees(bits.seed(key), [degrees], True, devices.chain_indices(0, CHAINS), True)
    laws.assert_follows(laws.tally(drawn), law)


@pytest.mark.slow
@pytest.mark.parametrize("terms", [{"mean_distance": -2.0, "leaves": 0.3}, {"diameter": 0.7}])
def test_terms(key, terms):
    law = laws.tilted(laws.grown(6, 3), 6, terms)
    assert_samples(key, jg.GrowingTrees(6, 3, terms=terms), law)


@pytest.mark.slow
def test_a_term_on_the_distances_together_with_swaps(key):
    table, terms = WEIGHTS["gaps"][0], {"mean_distance": 3.0}
    law = laws.tilted(laws.causal(6, laws.tabled(table)), 6, terms)
    assert_samples(key, jg.CausalTrees(6, table, terms=terms), law, moves=6000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trees", "exact"),
    [
        (jg.CausalTrees(256), 8.3290718),
        (jg.CausalTrees(256, jg.weights.growing_network(2.5)), 2.3637223),
        (jg.GrowingTrees(1024, 2.5), 5.4965481),
        (jg.GrowingTrees(1024, 3), 7.0091757),
        (jg.CausalTrees(1024, lambda n: 1.0), 7.0091757),  # the same, drawn from tables
    ],
    ids=repr,
)
def test_mean_distances_of_draws_and_of_chains_from_a_star(key, trees, exact):
    stars = jg.initial_graphs(key, trees, 256, "star")
    moved = jg.metropolis(key, trees, stars, 2000 * trees.nodes)[0]
    for graphs in (jg.draw(key, trees, 8192), moved):
        found = np.asarray(jg.observables.mean_distance(graphs), float)
        error = found.std() / len(found) ** 0.5
        assert abs(found.mean() - exact) < 3.5 * error < 0.03 * exact


@pytest.mark.slow
@settings(max_examples=12)
@given(st.sampled_from([2, 3, 38]), st.lists(st.floats(0.01, 9), max_size=40), st.integers(0, 99))
def test_draws_and_moves_stay_in_the_ensemble(nodes, values, seed):
    key, trees = jax.random.key(seed), jg.CausalTrees(nodes, [0, 1, 1, *values])
    drawn = jg.draw(key, trees, 8)
    for graphs in (drawn, jg.metropolis(key, trees, drawn, 500)[0]):
        edges = np.asarray(graphs.edges)
        assert (edges[..., 0] == np.arange(1, nodes)).all() and (np.diff(edges) < 0).all()
        assert (jg.Graphs.from_edges(edges, nodes).degrees == graphs.degrees).all()
        assert graphs.degrees.max() <= len(values) + 2


@pytest.mark.slow
def test_all_schedules_give_the_same_trees_whatever_the_order_of_the_links(key):
    trees = jg.GrowingTrees(30, 3, terms={"mean_distance": 0.5})
    start = jg.growing_trees(key, 30, 3, 4)
    turned = jg.Graphs.from_edges(start.edges[:, ::-1, ::-1], 30)
    fused = jg.metropolis(key, trees, start, 500)[0].edges
    assert (jg.metropolis(key, trees, turned, 500, schedule="lockstep")[0].edges == fused).all()


@pytest.mark.slow
def test_relabelling_respects_a_term_on_the_labels(key):
    law = laws.tilted(
        laws.grown(6, 3), 6, {lambda links, nodes: laws.degrees_of(links, nodes)[2]: 0.8}
    )
    trees = jg.GrowingTrees(6, 3, terms={lambda graph: graph.degrees[2]: 0.8})
    graphs = jg.metropolis(key, trees, one_start(law, 6), 512)[0]
    # This call begins with a relabelling, whose faults one move could not repair.
    after = jg.metropolis(key, trees, graphs, 1, first_step=512)[0]
    assert (np.abs(after.degrees - graphs.degrees).sum(axis=1) > 2).mean() > 0.02
    laws.assert_follows(laws.tally(after), law)


@pytest.mark.slow
def test_a_run_may_be_cut_anywhere(key):
    trees = jg.GrowingTrees(30, 3)
    graphs = start = jg.draw(key, trees, 8)
    for first, last in itertools.pairwise([0, 100, 256, 256, 257, 900, 1000]):
        graphs = jg.metropolis(key, trees, graphs, last - first, first_step=first)[0]
    assert (graphs.edges == jg.metropolis(key, trees, start, 1000)[0].edges).all()


def test_a_start_must_be_causal(key):
    start = one_start({((0, 2), (1, 2)): 1}, 3)[:2]
    with pytest.raises(jg.InputError, match=r"not causal.*order of arrival"):
        jg.metropolis(key, jg.CausalTrees(3), start, 10)
