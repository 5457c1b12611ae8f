"""Tests of `metropolis`: schedules, keys, JAX transformations, limits and bad input."""

import jax
import networkx as nx
import numpy as np
import pytest
from shapes import with_rules
from tiers import long

import jaxgraphs as jg
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.model.membership import check_members
from jaxgraphs.observables.attributes import MAKERS
from jaxgraphs.observables.registry import FAMILIES
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows.studies import device_check

GROWING = jg.weights.growing_network(2.5)
TREES = jg.Trees(40, GROWING)
CASES = [
    (TREES, "leaf"),
    (TREES, "graft"),
    (TREES, "branch"),
    (jg.Trees(40, {1: 1, 3: 1, 4: 1}), "auto"),
    (jg.Trees(40, link_log_weight=lambda m, n: -0.1 * abs(m - n)), "auto"),
    (jg.Multigraphs(30, 50, GROWING), "auto"),
    (jg.SimpleGraphs(30, 50, GROWING), "rewire"),
    (jg.SimpleGraphs(30, 33, connected=True), "auto"),
    (jg.DirectedGraphs(30, 50, simple=True), "auto"),
    (jg.BipartiteGraphs((10, 20), 50, GROWING), "auto"),
    (jg.Trees(40, terms={"mean_distance": -1.0, "degree_moment": 0.3}), "auto"),
    (
        jg.SimpleGraphs(30, fugacity=0.05, terms={"gwesp:0.5": 0.4, "largest_component": 0.1}),
        "auto",
    ),
    (jg.DirectedGraphs(12, fugacity=0.2, terms={"reciprocated_links": 0.5}), "rewire"),
    (jg.SimpleGraphs(30, fugacity=0.05, terms={"gwesp:0.5": 0.4}), "triadic"),
]
ALONE = [
    (jg.DirectedGraphs(30, 50), "rewire"),
    (jg.SimpleGraphs(30, 150), "swap"),
    (jg.DirectedGraphs(30, 250, simple=True), "swap"),
    (jg.SimpleGraphs(60, 66, connected=True), "swap"),
    (with_rules(jg.DirectedGraphs(40, 50, simple=True), connected=True), "swap"),
]
# Too large for a matrix of bits. The swaps search lists longer than one window.
LARGE = [
    (jg.SimpleGraphs(3000, 15_000), "swap"),
    (jg.DirectedGraphs(2100, 17_500, simple=True), "swap"),
    (jg.SimpleGraphs(3000, 4000, GROWING), "preferential"),
    # This one outgrows a core's cache, so the fused kernel prefetches.
    (jg.SimpleGraphs(40_000, 80_000, GROWING), "rewire"),
]
USUAL = [CASES[1], CASES[5], CASES[6], ALONE[0]]


def starts_for(key, ensemble, move):
    """Return six start graphs.

    Hubs can block swaps, so swaps get only the start with evenly spread degrees, which every
    twelfth chain has.
    """
    every = 12 if move == "swap" else 1
    return jg.initial_graphs(key, ensemble, 6 * every)[::every]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ensemble", "move"),
    USUAL + [long(*case) for case in CASES + ALONE + LARGE if case not in USUAL],
    ids=str,
)
def test_schedules_give_identical_members_of_the_ensemble(key, ensemble, move):
    start = starts_for(key, ensemble, move)
    assert Sampler(spec_of(ensemble), move).plan(start)[1] == ("fused", "")
    (one, first), *plain = (
        jg.metropolis(key, ensemble, start, 1501, move, schedule=schedule)
        for schedule in ("fused", "lockstep", "sequential")
    )
    for other, second in plain:
        assert (one.edges == other.edges).all()
        assert (first.acceptance == second.acceptance).all()
    assert len({row.tobytes() for row in np.asarray(one.edges)}) == 6
    recounted = spec_of(ensemble).from_edges(np.asarray(one.edges))
    assert (recounted.degrees == one.degrees).all()
    check_members(spec_of(ensemble), recounted)


@pytest.mark.slow
def test_swaps_search_lists_of_neighbours_unless_hubs_would_meet(key):
    def is_listed(ensemble, graphs):
        return Sampler(spec_of(ensemble), "swap").plan(graphs)[0].layout.listed

    for ensemble, _ in LARGE[:2]:
        assert is_listed(ensemble, starts_for(key, ensemble, "swap"))
    two_hubs = jg.Graphs.from_edges([list(nx.complete_bipartite_graph(2, 3000).edges)], 3002)
    assert not is_listed(jg.SimpleGraphs(3002, 6000), two_hubs)


@pytest.mark.slow
def test_triadic_moves_do_not_depend_on_where_a_run_is_cut(key):
    """The order of a node's list of neighbours does."""
    ensemble = jg.SimpleGraphs(30, fugacity=0.05, terms={"gwesp:0.5": 0.4})
    start = jg.initial_graphs(key, ensemble, 6)
    whole, half = (jg.metropolis(key, ensemble, start, n, "triadic")[0] for n in (3000, 1234))
    rest = jg.metropolis(key, ensemble, half, 1766, "triadic", first_step=1234)[0]
    assert (rest.edges == whole.edges).all()


def test_a_run_may_be_cut_anywhere_even_past_2_to_the_32(key):
    start, first = jg.draw(key, TREES, 4), 2**32 - 70

    def run(graphs, moves, **where):
        return jg.metropolis(key, TREES, graphs, moves, **where)[0]

    whole = run(start, 200, first_step=first).edges
    assert (run(run(start, 90, first_step=first), 110, first_step=first + 90).edges == whole).all()
    assert (run(start[2:], 200, first_step=first, first_chain=2).edges == whole[2:]).all()
    assert (run(start, 200, first_step=2**32).edges != run(start, 200).edges).any()
    assert (jg.draw(key, TREES, 2, first_chain=2).edges == start.edges[2:]).all()


@pytest.mark.slow
def test_under_jit_vmap_and_scan(key):
    def experiment(key):
        def advance(graphs, key):
            graphs, _ = jg.metropolis(key, TREES, graphs, 50, "leaf")
            return graphs, jg.observables.diameter(graphs)

        return jax.lax.scan(advance, jg.draw(key, TREES, 2), jax.random.split(key, 3))[1]

    keys = jax.random.split(key, 2)
    graphs, plain = jg.draw(keys[1], TREES, 2), []
    for each in jax.random.split(keys[1], 3):
        graphs, _ = jg.metropolis(each, TREES, graphs, 50, "leaf")
        plain.append(jg.observables.diameter(graphs).tolist())
    assert jax.jit(jax.vmap(experiment))(keys)[1].tolist() == plain


def _kernels(key, ensemble, move):
    def kernels(key, graphs):
        moved = jg.metropolis(key, ensemble, graphs, 100, move)[0]
        return moved, jg.draw(key, ensemble, 2) if spec_of(ensemble).exact else None

    return kernels


def _measurements(key, graphs):
    names = set(jg.observables.__all__) - {
        "return_probability",
        "spectral_density",
        "with_noise",
        *FAMILIES,
        *MAKERS,
    }
    return (
        [make(np.arange(graphs.nodes) % 3)(graphs) for make in MAKERS.values()],
        jg.observables.core_size(2)(graphs),
        [make(0.5)(key, graphs) for make in (jg.observables.percolation, jg.observables.outbreak)],
        jg.observables.gwesp(0.5)(graphs),
        [getattr(jg.observables, name)(graphs) for name in sorted(names)],
        jg.observables.return_probability(key, graphs, [2, 10**6]),
        jg.observables.spectral_density(key, graphs),
        jg.matter.ising(key, graphs, 2.0, 2),
        jg.matter.decimate(key, graphs, 2).labels,
        jg.growing_trees(key, 9, 2.5, 2).edges,
    )


def assert_lowers(function, *arguments):
    for platform in ("cuda", "tpu"):
        text = jax.export.export(jax.jit(function), platforms=[platform])(*arguments).mlir_module()
        assert "stablehlo.while" in text
        assert not any(word in text for word in ("f64", "callback", "custom_call"))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Falling back.*cannot be exported")
@pytest.mark.parametrize(("ensemble", "move"), CASES, ids=str)
def test_samplers_lower_for_accelerators(key, ensemble, move):
    kernels = _kernels(key, ensemble, move)
    assert_lowers(
        lambda *given: jax.tree.leaves(kernels(*given)), key, jg.initial_graphs(key, ensemble, 6)
    )


@pytest.mark.long
@pytest.mark.parametrize("ensemble", [TREES, jg.Multigraphs(300, 400)], ids=repr)
def test_measurements_lower_for_accelerators(key, ensemble):
    assert_lowers(_measurements, key, jg.draw(key, ensemble, 2))


@pytest.mark.long
def test_x64_changes_no_result(key):
    def everything():
        found = []
        for ensemble, move in (CASES[3], CASES[7]):
            start = jg.initial_graphs(key, ensemble, 1)
            graphs = jg.metropolis(key, ensemble, start, 300, move)[0]
            found += [graphs.edges, jg.observables.spectral_dimension(graphs)]
            found += [jg.observables.mean_distance(graphs), jg.matter.ising(key, graphs, 2.0, 2)]
        return jax.tree.leaves(found)

    narrow = everything()
    jax.config.update("jax_enable_x64", True)
    try:
        wide = everything()
    finally:
        jax.config.update("jax_enable_x64", False)
    for one, other in zip(narrow, wide, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-4)


@pytest.mark.slow
def test_a_lockstep_move_is_a_few_kernels(key):
    assert 0 < device_check.kernels_per_move(key, TREES, jg.draw(key, TREES, 64), "leaf") <= 20


def _move(ensemble, edges, move="auto"):
    graphs = jg.Graphs.from_edges([edges], ensemble.nodes)
    return jg.metropolis(jax.random.key(0), ensemble, graphs, 1, move)


STAR = [[0, 1], [0, 2], [0, 3]]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: jg.Trees(5, {1: 1, 2: -1}), "negative"),
        (lambda: jg.Trees(5, {1: np.nan}), "NaN"),
        (lambda: jg.Trees(5, [0, 0]), "zero"),
        (lambda: jg.Trees(500, lambda n: 10**n), "log=True"),
        (lambda: jg.weights.growing_network(2), "above 2"),
        (lambda: jg.weights.power_law(1.5), "give alpha"),
        (lambda: jg.Trees(5, {1: 1, 3: 1}), "must add up to 8"),
        (lambda: jg.Trees(2.5), "whole number"),
        (lambda: jg.Trees(10**12), "TB"),
        (lambda: jg.SimpleGraphs(3, 4), "at most 3 links"),
        (lambda: jg.SimpleGraphs(9, 4, connected=True), "at least 8"),
        (lambda: jg.Trees(9, link_log_weight=lambda m, n: m - n), "symmetric"),
        (lambda: jg.draw(0, TREES), "key"),
        (lambda: jg.draw(jax.random.key(0), jg.Trees(10**5), 10**7), "memory"),
        (lambda: jg.Graphs.from_edges([[0, 4]], 4), "numbered 0 to 3"),
        (lambda: _move(jg.Trees(4), [[0, 1], [1, 2], [2, 0]]), "not a tree"),
        (lambda: _move(jg.Trees(4, {1: 1, 2: 1}), STAR), "weight is zero"),
        (lambda: _move(jg.SimpleGraphs(4, 2), [[0, 1], [1, 0]]), "double link"),
        (lambda: _move(jg.Trees(4, {1: 1, 3: 1}), STAR, "leaf"), "ergodic"),
        (lambda: _move(jg.Trees(4), STAR, "jump"), "Choose from"),
    ],
)
def test_bad_input_is_refused_with_its_cause(request_, message):
    with pytest.raises(ValueError, match=message):
        request_()


def test_the_place_in_a_run_may_be_traced(key):
    trees = jg.Trees(20)
    start = jg.draw(key, trees, 4)

    def leg(graphs, first_step, first_chain=0):
        places = {"first_step": first_step, "first_chain": first_chain}
        return jg.metropolis(key, trees, graphs, 64, "leaf", **places)[0], None

    scanned = jax.lax.scan(leg, start, 64 * np.arange(2))[0]
    np.testing.assert_array_equal(scanned.edges, leg(leg(start, 0)[0], 64)[0].edges)
    np.testing.assert_array_equal(jax.jit(leg)(start, 5, 9)[0].edges, leg(start, 5, 9)[0].edges)
    with pytest.raises(ValueError, match="first_step must be one whole number"):
        jax.jit(leg)(start, 0.5)
    with pytest.raises(ValueError, match="moves must be known before jit"):
        jax.jit(lambda moves: jg.metropolis(key, trees, start, moves))(5)
