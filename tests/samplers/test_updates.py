"""After a million moves, each running total is exactly that of a fresh measurement."""

import functools

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiers import long

import jaxgraphs as jg
from jaxgraphs.backend import devices, wide
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.samplers import chain
from jaxgraphs.samplers.sampler import Sampler, split_step

MOVES, CHAINS = 10**6, 2
LOCAL = [
    name for name in laws.OBSERVABLES if name not in ("mean_distance", "diameter", "clustering")
]
partial = functools.partial
WEIGHTED = {"link_log_weight": lambda m, n: 0.1 * np.sin(m * n) - 1e-3 * (m - n) ** 2}
# Near the point where a giant component forms, so that components of every size come and go.
ENSEMBLES = {
    "trees": partial(jg.Trees, 40, jg.weights.growing_network(2.5), **WEIGHTED),
    "causal trees": partial(jg.GrowingTrees, 40, 2.5, **WEIGHTED),
    "simple": partial(jg.SimpleGraphs, 40, 28, **WEIGHTED),
    "connected": partial(jg.SimpleGraphs, 24, 40, connected=True, **WEIGHTED),
    "bipartite": partial(jg.BipartiteGraphs, (12, 18), 20),
    "simple directed": partial(jg.DirectedGraphs, 16, 20, simple=True),
    "open simple": partial(jg.SimpleGraphs, 20, fugacity=0.1, **WEIGHTED),
    "open multigraphs": partial(jg.Multigraphs, 12, fugacity=0.2, max_links=40, **WEIGHTED),
    "open directed": partial(jg.DirectedGraphs, 12, fugacity=0.1, max_links=40),
}


def _totals(kernel, tables, key, graph):
    steps = (jnp.uint32(0), jnp.uint32(MOVES))
    walked = chain.walk(kernel, tables, key, jnp.asarray(split_step(0)), steps, graph)
    both = list(zip(kernel.terms, tables.parameters, strict=True))
    begun = [term.start(parameters, graph) for term, parameters in both]
    fresh = [[term.measure(given, each) for term, given in both] for each in (graph, walked.graph)]
    return walked, begun, *fresh


def as_integers(total):
    if isinstance(total, wide.Wide):
        return (np.asarray(total.high).astype(np.int64) << 32) + np.asarray(total.low)
    return np.asarray(total).astype(np.int64)


@pytest.mark.slow
@pytest.mark.parametrize("name", [n if n == "trees" else long(n) for n in ENSEMBLES])
@settings(max_examples=3)
@given(st.integers(0, 2**31), st.lists(st.floats(-0.2, 0.2), min_size=12, max_size=12))
def test_running_totals_do_not_drift(name, seed, coefficients):
    names = [*LOCAL, "mean_distance"] if "trees" in name else LOCAL
    ensemble = ENSEMBLES[name](terms=dict(zip(names, coefficients, strict=False)))
    spec, sampler = (
        spec_of(ensemble),
        Sampler(spec_of(ensemble), "rewire" if "multi" in name else "auto"),
    )
    assert all(term.is_local for term in sampler.kernel.terms)
    keys = np.random.default_rng(seed).integers(2**32, size=(CHAINS, 2), dtype=np.uint32)
    start = jg.initial_graphs(jax.random.key(seed), ensemble, CHAINS)
    walked, *others = devices.over_chains(
        _totals, (sampler.kernel,), (sampler.tables,), (keys, start)
    )
    assert (walked.tally > MOVES // 20).all()

    edges = np.asarray(walked.graph.edges[0])
    links = [tuple(e if spec.directed else sorted(e)) for e in edges.tolist() if e[0] < spec.nodes]
    for name, term, *totals in zip(
        sampler.names, sampler.kernel.terms, walked.totals, *others, strict=True
    ):
        running, begun, before, after = map(as_integers, totals)
        np.testing.assert_array_equal(running - begun, after - before, name)
        if name != "link weight":
            exact = laws.OBSERVABLES["gwesp:0.7" if name == "gwesp" else name](links, spec.nodes)
            assert after[0] / term.divisor(spec.nodes) == pytest.approx(exact, 1e-6), name


WORDS = st.integers(-(2**31), 2**31 - 1)


@given(st.lists(WORDS, min_size=6, max_size=6), st.integers(0, 2**28))
def test_wide_integers(numbers, factor):
    total = wide.of(jnp.array(numbers)).times(jnp.uint32(factor)).sum()
    assert as_integers(total) == sum(numbers) * factor
    difference = wide.of(numbers[0]) - total + wide.of(numbers[1])
    exact = numbers[0] - sum(numbers) * factor + numbers[1]
    assert as_integers(difference) == exact
    assert float(difference.astype(jnp.float32)) == pytest.approx(exact, 2e-7)
