"""Laws of cores, eigenvalues and distances, and what a law says about its ends."""

import itertools
import math

import global_laws
import jax
import laws
import networkx as nx
import numpy as np
import pytest
import rare_laws
from cases import CHAINS, GROWING, growing, one_start
from rare_laws import assert_matches

import jaxgraphs as jg
from jaxgraphs.backend import bits
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.rare import collective_variables, exploration
from jaxgraphs.rare.density_of_states import DensityOfStates
from jaxgraphs.rare.sweeps import Bounds, Sweeper
from jaxgraphs.samplers.moves import branch


@pytest.mark.slow
def test_the_law_of_the_two_core(key):
    with pytest.warns(jg.SamplingWarning, match="no estimate for core_size = 1, 2 "):
        law = jg.rare.distribution(key, jg.SimpleGraphs(24, fugacity=1 / 23), "core_size:2")
    assert assert_matches(law, global_laws.two_core(24, 1 / 24)) == [0, *range(3, 25)]


@pytest.mark.long
@pytest.mark.parametrize("name", ["largest_eigenvalue", "spectral_gap"])
def test_the_laws_of_the_eigenvalues(key, name):
    graphs = list(itertools.combinations(itertools.combinations(range(6), 2), 7))
    values = global_laws.eigenvalues(graphs, 6)[name == "spectral_gap"]
    edges, exact = global_laws.binned(values, np.ones(len(values)))
    law = jg.rare.distribution(key, jg.SimpleGraphs(6, 7), name, bins=edges, error=0.03)
    assert assert_matches(law, exact, control=0.15) == list(exact)


@pytest.mark.long
def test_an_eigenvalue_and_a_core_as_terms(key):
    def largest(links, nodes):
        return global_laws.eigenvalues(links, nodes)[0].item()

    def core(links, nodes):
        return global_laws.core_size(links, nodes, 2)

    law = laws.tilted(laws.simple(5, 5, laws.uniform), 5, {largest: 2.0, core: 0.5})
    ensemble = jg.SimpleGraphs(5, 5, terms={"largest_eigenvalue": 2.0, "core_size:2": 0.5})
    laws.assert_follows(laws.tally(jg.metropolis(key, ensemble, one_start(law, 5), 100)[0]), law)


def wiener(links):
    return nx.wiener_index(nx.Graph(links))


def swept(key, ensemble, start, deep):
    """Chains after a sweep under a bias of 3 for each 3 of the sum of the distances."""
    spec = spec_of(ensemble)
    variable = collective_variables.choose(spec, jg.observables.mean_distance, True)
    sweeper = Sweeper(spec, variable, "auto", steps=600, deep=deep)
    edges = (np.arange(27.5, 35, 3) / 15).astype(np.float32)
    bias = DensityOfStates(edges, -np.log(3) * np.arange(4)).bias()
    return sweeper, sweeper.sweep(bits.seed(key), 0, bias, Bounds.of(CHAINS, 0, 3), start)


@pytest.mark.slow
@pytest.mark.parametrize(("coefficient", "deep"), [(0, True), (-2.0, False), (-2.0, True)])
def test_a_bias_on_the_mean_distance_keeps_its_law(key, monkeypatch, coefficient, deep):
    """Also if small branches are seldom moved, and if a term keeps the sizes of subtrees too."""
    monkeypatch.setattr(branch, "_LARGE", 2)
    plain = laws.trees(6, growing)
    law = laws.given(
        plain, lambda g: 3 ** ((wiener(g) - 25) // 3) * math.exp(coefficient * wiener(g) / 15)
    )
    trees = jg.Trees(6, GROWING, terms={"mean_distance": coefficient} if coefficient else None)
    sweeper, (graphs, values, _) = swept(key, trees, one_start(plain, 6), deep)
    assert sweeper.parts[0].sampler.kernel.moves == (
        branch.LARGE_BRANCH if deep else branch.BRANCH,
    )
    np.testing.assert_allclose(values, jg.observables.mean_distance(graphs), rtol=1e-6)
    laws.assert_follows(laws.tally(graphs), law)


@pytest.mark.long
def test_the_diameter_of_scale_free_trees_reaches_the_star(key):
    law = jg.rare.distribution(
        key, jg.Trees(64, jg.weights.growing_network(2.5)), "diameter", high=12
    )
    star = law.sel(value=2)
    exact = rare_laws.max_degree(64, laws.growing(2.5))[63]
    assert abs(star["log10_probability"] - exact) < 4 * star["log10_error"] < 0.4


@pytest.mark.slow
def test_a_law_says_where_it_ends(key, monkeypatch):
    def gives_up(search, state, side, is_done=exploration._is_done):
        return side < 0 or is_done(search, state, side)

    whole = jg.rare.distribution(key, jg.Trees(30), "leaves")
    assert whole.attrs["explored"].tolist() == [2, 29]
    assert "from 2 to 29" in whole.attrs["unexplored"]
    cut = jg.rare.distribution(key, jg.Trees(200), "leaves", down_to=-8, bins=4)
    assert not cut.attrs["warnings"] and "from 2 " not in cut.attrs["unexplored"]
    monkeypatch.setattr(exploration, "_is_done", gives_up)
    with pytest.warns(jg.SamplingWarning, match=r"leaves below \d, though 2 is possible") as caught:
        law = jg.rare.distribution(key, jg.Trees(30), "leaves")
    assert len(caught) == 1 and law["value"][0] > 2
    assert not jg.rare.distribution(key, jg.Trees(30), "leaves", low=8).attrs["warnings"]


@pytest.mark.slow
def test_more_chains_explore_in_fewer_steps_each(monkeypatch):
    steps = []

    def counting(search, state, explore=exploration.explore):
        explore(search, state)
        steps.append(search.engine.state.moves / search.request.explorers)

    monkeypatch.setattr(exploration, "explore", counting)
    for chains in (32, 1024):
        tail = jg.rare.probability(
            jax.random.key(0), jg.Trees(200), "leaves", at_least=120, chains=chains, error=0.3
        )
        exact = math.log10(sum(10**x for k, x in rare_laws.leaves(200).items() if k >= 120))
        assert abs(tail.log10 - exact) < 4 * tail.log10_error
    assert steps[1] < steps[0] / 4
