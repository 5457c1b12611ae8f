"""The starts that lie far apart, and the tests by which chains are compared."""

import itertools

import numpy as np
import pytest
import traces
from hypothesis import given
from hypothesis import strategies as st

import jaxgraphs as jg
from jaxgraphs.ensembles.ensemble import spec_of
from jaxgraphs.ensembles.membership import check_members
from jaxgraphs.rare import phases
from jaxgraphs.runs import extremes, realization
from jaxgraphs.stats import mixing
from jaxgraphs.stats.estimates import carriers


@pytest.mark.parametrize(("chains", "draws"), [(2, 4), (4, 4), (2, 100), (64, 10), (1024, 4)])
def test_chains_in_equilibrium_are_seldom_called_unmixed(chains, draws):
    chance = np.random.default_rng(0)
    runs = (traces.in_equilibrium(chance, chains, draws) for _ in range(200))
    assert sum(traces.is_called_unmixed(run, starts=4) for run in runs) < 2


@pytest.mark.parametrize(("chains", "draws"), [(1000, 4), (1000, 100), (4096, 4)])
def test_a_few_trapped_chains_are_found(chains, draws):
    chance = np.random.default_rng(0)
    for _ in range(10):
        assert traces.is_called_unmixed([traces.with_trapped(chance, chains, draws)], starts=0)


def test_small_shifts_show_among_many_chains():
    trace = np.random.default_rng(0).normal(size=(1024, 6))
    groups, exact = np.arange(1024) % 4, np.random.default_rng(1).normal(size=1024)
    for shift, seen in ((0, False), (0.25, True)):
        odds = [
            mixing.between_groups(trace + shift * (groups == 3)[:, None], groups),
            mixing.drift(trace + np.linspace(0, shift, 6)),
            mixing.against(trace + shift, exact),
        ]
        assert [each < mixing.FALSE_ALARM for each in odds] == [seen] * 3


def test_the_carriers_of_a_rare_event_are_its_occurrences():
    values = np.zeros((4000, 4))
    values[:3, 0], values[:20, 1], values[:200, 2] = 1, -7, 1
    np.testing.assert_allclose(carriers(values), [3, 20, np.inf, np.inf], rtol=0.02)


def test_phases_are_clusters_with_a_clear_gap():
    scalars = np.random.default_rng(0).normal(size=(400, 2))
    assert len(phases.separate(scalars, 4)) == 1
    scalars[:10, 1] += 30
    assert [sorted(rows) for rows in phases.separate(scalars, 4)[1:]] == [list(range(10))]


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
