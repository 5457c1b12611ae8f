"""Compare every move with exact enumeration. `assert_follows` includes a negative control."""

import math

import laws
import numpy as np
import pytest
from cases import (
    CHAINS,
    GAPS,
    GROWING,
    WEIGHTS,
    ZEROS,
    assert_samples,
    growing,
    link_log_weight,
    link_weight,
    one_start,
)

import jaxgraphs as jg
from jaxgraphs.backend import bits, devices
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.samplers.moves.branch import BRANCH
from jaxgraphs.samplers.moves.deal import DEAL
from jaxgraphs.samplers.moves.regroup import REGROUP
from jaxgraphs.samplers.moves.splice import SPLICE
from jaxgraphs.samplers.moves.tip import TIP
from jaxgraphs.samplers.sampler import Sampler


@pytest.mark.parametrize("move", ["leaf", "branch", "graft"])
@pytest.mark.parametrize(("nodes", "name"), [(5, "uniform"), (6, "growing"), (6, "condensed")])
def test_tree_moves(key, nodes, name, move):
    weights, weight = WEIGHTS[name]
    assert_samples(key, jg.Trees(nodes, weights), laws.trees(nodes, weight), move, 1500)


@pytest.mark.slow
@pytest.mark.parametrize("table", [GAPS, {1: 1.0, 3: 1.0}, {1: 1.0, 2: 1.0}])
def test_the_default_move_crosses_gaps(key, table):
    assert_samples(key, jg.Trees(6, table), laws.trees(6, laws.tabled(table)), "auto", 3000)


@pytest.mark.slow
def test_tree_swaps_are_uniform_at_fixed_degrees(key):
    law = laws.with_degrees(laws.trees(6, growing), (1, 3, 2, 1, 2, 1))
    assert_samples(key, jg.Trees(6, GROWING), law, "swap")
    drawn = jg.configuration_model(key, [1, 3, 2, 1, 2, 1], CHAINS, tree=True)
    laws.assert_follows(laws.tally(drawn), law)


@pytest.mark.slow
@pytest.mark.parametrize(
    "move", [REGROUP, DEAL, SPLICE, TIP], ids="regroup deal splice tip".split()
)
def test_regrouping_keeps_the_law(key, move):
    law = laws.trees(6, growing)
    sampler = Sampler(spec_of(jg.Trees(6, GROWING)), (BRANCH, move))
    indices = devices.chain_indices(0, 2 * CHAINS)  # or the control would only just fail
    graphs, _ = sampler.advance(bits.seed(key), one_start(law, 6)[0 * indices], indices, 0, 400)
    laws.assert_follows(laws.tally(graphs), law)
    # By itself, so that no other move can hide a fault.
    alone = Sampler(spec_of(jg.Trees(6, GROWING)), (move,))
    before, (graphs, _) = graphs, alone.advance(bits.seed(key), graphs, indices, 400, 100)
    assert (graphs.edges != before.edges).any(axis=(1, 2)).mean() > 0.5
    assert (jg.Graphs.from_edges(graphs.edges, 6).degrees == graphs.degrees).all()
    laws.assert_follows(laws.tally(graphs), law)


@pytest.mark.slow
@pytest.mark.parametrize("move", ["draw", "rewire", "preferential"])
@pytest.mark.parametrize(("weights", "weight"), [(GROWING, growing), (ZEROS, laws.tabled(ZEROS))])
def test_multigraphs(key, weights, weight, move):
    ensemble, law = jg.Multigraphs(4, 4, weights), laws.multigraphs(4, 4, weight)
    if move == "draw":
        laws.assert_follows(laws.tally(jg.draw(key, ensemble, CHAINS)), law)
    else:
        assert_samples(key, ensemble, law, move)


@pytest.mark.slow
def test_multigraphs_with_gaps_or_fixed_degrees(key):
    law = laws.multigraphs(4, 4, laws.tabled(GAPS))
    assert_samples(key, jg.Multigraphs(4, 4, GAPS), law, "auto", 4000)
    law = laws.with_degrees(law, (3, 1, 3, 1))
    assert_samples(key, jg.Multigraphs(4, 4, GAPS), law, "swap")
    laws.assert_follows(laws.tally(jg.configuration_model(key, [3, 1, 3, 1], CHAINS)), law)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("move", "connected"),
    [("rewire", False), ("preferential", False), ("auto", True), ("rewire", True)],
)
def test_simple_graphs(key, move, connected):
    law = laws.simple(5, 5 if connected else 4, growing, connected)
    assert_samples(key, jg.SimpleGraphs(5, 4 + connected, GROWING, connected), law, move)


@pytest.mark.slow
def test_simple_graphs_with_gaps_or_cycles_to_keep_apart(key):
    law = laws.simple(6, 6, laws.tabled(GAPS))
    assert_samples(key, jg.SimpleGraphs(6, 6, GAPS), law, "auto", 8000)
    law = laws.simple(6, 6, laws.tabled({2: 1}), connected=True)
    assert_samples(key, jg.SimpleGraphs(6, 6, {2: 1}, connected=True), law, "auto", 150)


@pytest.mark.long
@pytest.mark.parametrize("move", ["rewire", "auto"])
def test_moves_that_would_part_a_connected_graph_are_rejected(key, move):
    """At this size the degrees alone do not keep it whole."""
    law = laws.simple(6, 5, growing, connected=True)
    assert_samples(key, jg.SimpleGraphs(6, 5, GROWING, connected=True), law, move)


def test_rejected_swaps_are_counted(key):
    law = laws.with_degrees(laws.simple(5, 4, growing), (2, 2, 2, 1, 1))
    assert laws.mean(law, lambda graph: not laws.is_connected(graph, 5)) == pytest.approx(1 / 7)
    assert_samples(key, jg.SimpleGraphs(5, 4), law, "swap")


@pytest.mark.slow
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


@pytest.mark.slow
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
