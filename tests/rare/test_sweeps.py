import jax
import laws
import networkx as nx
import numpy as np
import pytest
from cases import CHAINS, GROWING, growing, one_start

import jaxgraphs as jg
from jaxgraphs.backend import bits
from jaxgraphs.backend.launches import Work
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.rare import collective_variables
from jaxgraphs.rare.density_of_states import DensityOfStates
from jaxgraphs.rare.sweeps import Bounds, Sweeper

TREES = jg.Trees(24, jg.weights.growing_network(2.5))


def sweeper_of(ensemble, function):
    variable = collective_variables.choose(spec_of(ensemble), function, True)
    return Sweeper(spec_of(ensemble), variable, "auto"), variable


@pytest.mark.long
@pytest.mark.parametrize("name", ["leaves", "diameter"])
def test_biased_chains_on_a_gpu_make_short_launches_and_the_same_log(
    key, request, monkeypatch, name
):
    def sweep():
        sweeper = sweeper_of(TREES, getattr(jg.observables, name))[0]
        bias = DensityOfStates(np.arange(8.5, 20, dtype=np.float32), -np.arange(13.0)).bias()
        quotas = sweeper.quotas(3, np.array([[1, 0.3, 0], [0.5, 1, 1]]))
        graphs, values, parts = sweeper.sweep(
            bits.seed(key), 3, bias, Bounds.of(3, 1, 6, 2, 9), start, None, quotas
        )
        made = [column[log.bin >= 0] for log in parts for column in log]
        return graphs, values, made, sweeper.schedule.name

    start = jg.draw(key, TREES, 3)
    expected = sweep()
    request.getfixturevalue("as_on_gpu")
    monkeypatch.setattr(Work, "_on_accelerator", lambda *_: 128)
    np.testing.assert_equal(*map(jax.tree.leaves, jax.device_get([sweep(), expected])))
    assert expected[-1] == "fused"


@pytest.mark.long
@pytest.mark.parametrize("leap", [1, 12])
def test_leaps_keep_the_biased_law(key, leap):
    def diameter(links):
        return nx.diameter(nx.Graph(links))

    plain, chains = laws.trees(6, growing), CHAINS

    def biased(base):
        weights = {links: odds * base ** diameter(links) for links, odds in plain.items()}
        return {links: weight / sum(weights.values()) for links, weight in weights.items()}

    sweeper = sweeper_of(jg.Trees(6, GROWING), jg.observables.diameter)[0]
    assert sweeper.parts[0].leaping
    bias = DensityOfStates(np.arange(2.5, 5, dtype=np.float32), -np.log(3) * np.arange(4)).bias()
    quotas = np.tile([256, 0], (chains, 1))
    graphs, bounds = one_start(plain, 6), Bounds.of(chains, 0, 3, leap=leap)
    for number in range(2):
        graphs = sweeper.sweep(bits.seed(key), number, bias, bounds, graphs, None, quotas).graphs
    counts = laws.tally(graphs)
    assert laws.p_value(counts, biased(3.0)) > 1e-3 and laws.p_value(counts, biased(2.0)) < 1e-6


def isolated(graph):
    return (graph.degrees == 0).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ensemble", "function"),
    [
        (jg.SimpleGraphs(12, 14), isolated),
        (jg.Multigraphs(12, fugacity=0.4), jg.observables.leaves),
        (jg.SimpleGraphs(12, fugacity=0.1), jg.observables.largest_component),
    ],
)
def test_a_refined_count_is_updated_exactly(key, ensemble, function):
    sweeper, variable = sweeper_of(ensemble, function)
    assert variable.refined and not sweeper.parts[0].leaping
    bias = DensityOfStates(np.arange(0.5, 12, dtype=np.float32), np.zeros(13)).bias()
    start = jg.initial_graphs(key, ensemble, 64)
    graphs, values, _ = sweeper.sweep(bits.seed(key), 0, bias, Bounds.of(64, 0, 12), start)
    np.testing.assert_array_equal(values, jax.vmap(variable.function)(graphs))
    np.testing.assert_array_equal(np.floor(values), jax.vmap(function)(graphs))
    assert len(np.unique(values)) > len(np.unique(np.floor(values)))
