import itertools
import math
from collections import Counter

import laws
import networkx as nx
import numpy as np
import pytest
from shapes import copies

import jaxgraphs as jg

# A hub, an odd cycle, a double link, a self-loop and an isolated node.
LINKS = [(0, 1), (0, 2), (0, 3), (1, 2), (3, 0), (3, 3), (3, 4)]


def boltzmann(temperature):
    states = list(itertools.product((-1, 1), repeat=6))
    odds = [math.exp(sum(s[a] * s[b] for a, b in LINKS) / temperature) for s in states]
    return {state: odd / sum(odds) for state, odd in zip(states, odds, strict=True)}


@pytest.mark.slow
@pytest.mark.parametrize("update", ["heat_bath", "cluster", "auto"])
def test_spins_match_enumeration(key, update):
    start = np.ones((12_000, 6))
    spins = jg.matter.ising(key, copies(LINKS, 6, 12_000), 3.0, 30, update=update, spins=start)
    counts = Counter(map(tuple, spins.tolist()))
    laws.assert_follows(counts, boltzmann(3.0))
    assert laws.p_value(counts, boltzmann(3.4)) < 1e-6


@pytest.mark.slow
def test_correlations_on_trees(key):
    tree = nx.barabasi_albert_graph(40, 1, seed=0)
    spins = np.asarray(jg.matter.ising(key, copies(list(tree.edges), 40, 8000), 1.5, 20))
    exact = np.tanh(1 / 1.5) ** nx.floyd_warshall_numpy(tree)
    assert np.abs(spins.T @ spins / 8000 - exact).max() < 4.5 / np.sqrt(8000)


@pytest.mark.slow
def test_a_scan_matches_enumeration(key):
    scan = jg.matter.temperature_scan(key, copies(LINKS, 6, 200), [1.5, 4.0])
    for index, temperature in enumerate(scan.temperature):
        law = boltzmann(temperature)
        m1, m2, m4 = (laws.mean(law, lambda s, k=k: abs(np.mean(s)) ** k) for k in (1, 2, 4))
        energy = laws.mean(law, lambda s: -sum(s[a] * s[b] for a, b in LINKS) / 6)
        exact = (energy, m1, 6 * (m2 - m1**2) / temperature, 1 - m4 / (3 * m2**2))
        for (values, errors), value in zip(scan[1:], exact, strict=True):
            assert abs(values[index] - value) < 4 * errors[index] < 0.02


@pytest.mark.slow
def test_a_scan_of_one_network_has_errors(key):
    network = jg.io.read(nx.path_graph(20))
    (energy,), (error,) = jg.matter.temperature_scan(key, network, [1.5]).energy
    assert abs(energy + 19 / 20 * np.tanh(1 / 1.5)) < 4 * error < 0.02


@pytest.mark.slow
def test_a_scan_that_has_not_settled_warns(key):
    graphs = jg.draw(key, jg.Multigraphs(500, 1000), 64)
    with pytest.warns(jg.SamplingWarning, match="at T = 2. Raise burn_in"):
        jg.matter.temperature_scan(key, graphs, [2.0], 16, 0, update="heat_bath")


@pytest.mark.parametrize(
    "options",
    [{"temperature": 0}, {"temperature": math.nan}, {"update": "wolff"}, {"spins": [[1]]}],
)
def test_bad_input(key, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        jg.matter.ising(key, copies(LINKS, 6, 1), **({"temperature": 1} | options))
