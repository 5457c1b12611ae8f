"""The starts that lie far apart."""

import itertools

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgraphs as jg
from jaxgraphs.chains import extremes, realization
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.model.membership import check_members


@pytest.mark.slow
@settings(max_examples=15)
@given(st.sets(st.integers(0, 6), min_size=1), st.integers(1, 10), st.booleans())
def test_a_simple_start_is_found_whenever_one_exists(degrees, links, connected):
    exists = any(
        len(graph) == 5
        and graph.number_of_edges() == links
        and {degree for _, degree in graph.degree} <= degrees
        and (not connected or nx.is_connected(graph))
        for graph in nx.graph_atlas_g()[:53]
    )
    try:
        ensemble = jg.SimpleGraphs(5, links, dict.fromkeys(degrees, 1.0), connected)
        check_members(spec_of(ensemble), jg.initial_graphs(jax.random.key(0), ensemble, 2))
    except ValueError:
        assert not exists
    else:
        assert exists


@given(st.sets(st.integers(1, 9), min_size=1, max_size=4), st.integers(1, 6), st.integers(1, 20))
def test_extreme_degrees_are_allowed_and_extreme(allowed, nodes, links):
    sequences = itertools.combinations_with_replacement(sorted(allowed), nodes)
    possible = [list(degrees) for degrees in sequences if sum(degrees) == 2 * links]
    if not possible:
        return
    ensemble = jg.Multigraphs(nodes, links, dict.fromkeys(allowed, 1.0))
    hubs = [sorted(sides[0]) for sides in extremes.hubs(spec_of(ensemble), largest=True)]
    many = [sorted(sides[0]) for sides in extremes.hubs(spec_of(ensemble), largest=False)]
    even = sorted(next(extremes.even(spec_of(ensemble)))[0])
    assert all(degrees in possible for degrees in (even, *hubs, *many))
    assert max(degrees[-1] for degrees in (even, *hubs)) == max(map(max, possible))


@pytest.mark.slow
@pytest.mark.parametrize(
    "ensemble",
    [
        jg.Trees(9, link_log_weight=lambda m, n: 0.1 * m * n),
        jg.SimpleGraphs(9, 27),
        jg.SimpleGraphs(9, 10, connected=True),
        jg.DirectedGraphs(9, 27, simple=True),
    ],
    ids=repr,
)
def test_far_starts_are_members_of_the_ensemble(ensemble):
    edges = np.stack(list(realization.far_apart(spec_of(ensemble)).values()))
    graphs = jg.Graphs.from_edges(edges, 9, directed=spec_of(ensemble).directed)
    check_members(spec_of(ensemble), graphs)
    assert np.ptp(graphs.degrees[0]) <= 2 and graphs.degrees[1].max() >= 8


@given(st.lists(st.integers(0, 4), min_size=2, max_size=16), st.integers(0, 2), st.integers(0, 99))
def test_components_are_joined_with_every_degree_kept(sizes, extra, seed):
    """From lone self-loops, lone links, paths and a clique that has the cycles to spend."""
    pieces = [nx.path_graph(size + 1) if size else nx.Graph([(0, 0)]) for size in sizes]
    graph = nx.disjoint_union_all([*pieces, nx.complete_graph(8)])
    edges = np.random.default_rng(seed).permutation(np.array(graph.edges))
    joined = realization._joined(edges, len(graph), 1 + extra)
    assert nx.number_connected_components(nx.MultiGraph(joined.tolist())) == 1 + extra
    assert (np.sort(joined, axis=0) == np.sort(edges, axis=0)).all()
