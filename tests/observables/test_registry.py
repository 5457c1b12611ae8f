"""The properties that each built-in observable declares must hold on sampled graphs."""

import jax
import numpy as np
import pytest
from shapes import with_rules
from tiers import long

import jaxgraphs as jg
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import SCALARS, Values

CHAINS = 400


def measured(graphs):
    values = catalogue.measure([entry.function for entry in SCALARS.values()], graphs)
    return {name: np.nan_to_num(each) for name, each in zip(SCALARS, values, strict=True)}


def constant(values):
    return {name for name, each in values.items() if np.allclose(each, each[0], rtol=1e-5)}


def declared(holds):
    return {name for name, entry in SCALARS.items() if holds(entry.properties)}


@pytest.mark.slow
def test_the_kinds_of_value_and_what_the_degrees_fix(key):
    graphs = jg.draw(key, jg.Multigraphs(8, 7), CHAINS)
    values = measured(graphs)
    whole = {name for name, each in values.items() if not (each % 1).any()}
    assert whole == declared(lambda properties: properties.values is not Values.REAL)
    assert all(values[name].max() <= 8 for name in declared(lambda f: f.values is Values.NODES))
    assert constant(values) == {"links", "reciprocated_links"}
    rewired = jg.configuration_model(key, [3, 3, 2, 2, 1, 1, 1, 1], CHAINS)
    assert constant(measured(rewired)) == declared(lambda properties: properties.of_degrees) | {
        "reciprocated_links"
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "ensemble",
    [
        jg.Trees(8),
        jg.Trees(8, {1: 1, 4: 1, 2: 1}),
        jg.SimpleGraphs(8, 9),
        jg.SimpleGraphs(8, 9, {2: 1, 3: 1}, connected=True),
        with_rules(jg.SimpleGraphs(8, 6), acyclic=True),
        jg.BipartiteGraphs((4, 4), 9),
        long(jg.SimpleGraphs(8, None, {2: 1, 3: 1}, fugacity=0.1)),
        long(jg.DirectedGraphs(8, fugacity=0.2)),
    ],
    ids=repr,
)
def test_what_an_ensemble_is_said_to_fix_never_varies(key, ensemble):
    start = jg.initial_graphs(key, ensemble, CHAINS)
    graphs = jg.metropolis(jax.random.key(1), ensemble, start, 2000)[0]
    fixed = declared(lambda properties: properties.is_fixed_by(spec_of(ensemble)))
    assert constant(measured(graphs)) == fixed
