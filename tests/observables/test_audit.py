"""Tests of the checks on a user's observable that overflows or draws random numbers."""

import math

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hard_cases import warned

import jaxgraphs as jg
from jaxgraphs.observables import audit

pytestmark = pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")


def clusters(key, graph):
    """Count the clusters of a tree whose links are each cut with probability 0.3."""
    return 1 + jax.random.bernoulli(key, 0.3, (graph.links,)).sum()


@pytest.mark.slow
def test_a_random_observable_gets_a_key_for_each_graph(key):
    measure = {"first": clusters, "last": lambda graph, key: clusters(key, graph)}
    run = jg.sample(key, jg.Trees(64), 500, 4, measure)
    found = jg.summary(run)
    assert (abs(found["mean"] - 19.9) < 3.5 * found["error"]).all()
    np.testing.assert_allclose(found["error"], math.sqrt(63 * 0.21 / 2000), rtol=0.05)
    for axis in ("chain", "draw"):
        assert run["first"].var(axis, ddof=1).mean() == pytest.approx(63 * 0.21, rel=0.12)
    with pytest.raises(ValueError, match="takes a key"):
        jg.rare.probability(key, jg.Trees(64), clusters, at_least=40)


@pytest.mark.slow
def test_a_fixed_key_in_an_observable_warns(key):
    measure = {"fixed": lambda graph: clusters(jax.random.key(1), graph) + graph.degrees.max()}
    assert "fixed key" in warned(jg.sample, key, jg.Trees(64), 64, 2, measure)[1]


@pytest.mark.slow
def test_an_overflow_is_caught_in_every_job(key):
    measure = {
        "whole": lambda graph: (graph.degrees**4).mean(),
        "real": lambda graph: (graph.degrees.astype(float) ** 4).mean(),
    }
    trees = jg.Trees(512, jg.weights.power_law(3, 1))
    text = warned(jg.sample, key, trees, 64, 1, measure)[1]
    assert "overflowed in whole" in text and "real" not in text
    text = warned(jg.analyze, key, nx.star_graph(300), null=None, measure=measure)[1]
    assert "overflowed in whole" in text and "real" not in text
    tail = warned(
        jg.rare.probability, key, jg.Trees(12), lambda g: g.degrees.max() ** 12, at_least=2e9
    )[0]
    assert tail.status in ("overflow", "not reached") and "overflowed" in str(tail.dataset.attrs)


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        lambda x: (x * x).max(),
        lambda x: (x * 30_000).sum(),
        lambda x: x @ x,
        lambda x: jnp.prod(x),
        lambda x: jax.jit(jnp.square)(x)[0],
        lambda x: (x * 1e5).astype(int)[0],
        lambda x: jnp.zeros(1, int).at[x * 0].add(x * 30_000)[0],
    ],
)
def test_integer_arithmetic_is_guarded(function):
    for size, overflows in ((20, False), (50_000, True)):
        value, flag = audit.with_overflow_check(function, numbers := jnp.full(3, size))
        assert value == function(numbers) and flag == overflows


def test_our_own_observables_raise_no_false_overflow(key):
    graph = jg.draw(key, jg.Multigraphs(300, 400))[0]
    for own in (jg.observables.mean_distance, jg.observables.clustering, jg.observables.components):
        value, flag = audit.with_overflow_check(lambda graph, own=own: own(graph), graph)
        assert value == own(graph) and not flag
