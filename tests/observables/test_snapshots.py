"""Each public call must use a user's function with the values that it reads at that moment."""

import inspect
import math
import pickle
import re
import types

import jax
import jax.numpy as jnp
import laws
import networkx as nx
import numpy as np
import processes
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tiers import long

import jaxgraphs as jg
from jaxgraphs.backend.fused import compiler
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.observables import snapshots

pytestmark = pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")

KEY, TREES = jax.random.key(0), jg.Trees(10)
TREE = nx.Graph([(0, 1), (0, 2), (0, 3), (0, 4), (0, 5), (5, 6), (6, 7), (6, 8), (6, 9)])


def in_a_closure(formula, value):
    def change(new):
        nonlocal value
        value = new

    return lambda *given: formula(value, *given), change


def in_an_array(formula, value):
    array = np.array([value])
    return lambda *given: formula(array, *given).reshape(np.shape(formula(1, *given))), array.fill


def in_an_attribute(formula, value):
    class Model:
        def __call__(self, *given):
            return formula(self.value, *given)

    model = Model()
    model.value = value
    return model, lambda new: setattr(model, "value", new)


def in_a_global(formula, value):
    names = {"formula": formula, "value": value}
    return eval("lambda *given: formula(value, *given)", names), lambda new: names.update(value=new)


def of_graph(k, graph):
    return k * graph.degrees.max() + graph.edges[0, 0] * 0  # the links keep it from being folded


def of_nodes(k, graph):
    return (k * (graph.degrees == 1)).sum()


def of_degree(k, n):
    return n ** (-2.0 - k / 4)


def of_link(k, m, n):
    return 0.5 * k * (m == n)


def moved(ensemble):
    return jg.metropolis(KEY, ensemble, jg.initial_graphs(KEY, ensemble, 8), 200)[0].edges


def tail(observable, **options):
    return jg.rare.probability(KEY, TREES, observable, at_least=7, effort=0.05, **options)


def power_law(beta):
    return jg.Trees(10, jg.weights.power_law(beta, 1))


def infer(family, **options):
    return jg.infer(KEY, TREE, family, {"beta": 3.0}, **options)


def scanned(family, measure):
    return jg.scan(KEY, family, {"beta": [3.0]}, 64, 2, measure)["mean"]


# For each way to give a public function a function: a formula, and some numbers from the call.
CALLS = {
    "sample": (of_graph, lambda f: jg.sample(KEY, TREES, 8, 2, {"f": f})["f"]),
    "with_noise": (
        of_graph,
        lambda f: jg.observables.with_noise(lambda graph, noise: f(graph))(KEY, jg.io.read(TREE)),
    ),
    "Trees": (of_graph, lambda f: moved(jg.Trees(10, terms={f: 0.5}))),
    "Trees, folded": (of_nodes, lambda f: moved(jg.Trees(10, terms={f: 0.5}))),
    "Trees, nodes": (of_degree, lambda f: jg.draw(KEY, jg.Trees(10, f), 64).edges),
    "Trees, links": (of_link, lambda f: moved(jg.Trees(10, link_log_weight=f))),
    "scan": (of_graph, lambda f: scanned(power_law, {"f": f})),
    "scan, terms": (
        of_graph,
        lambda f: scanned(lambda beta: jg.Trees(9, terms={f: 0.3}), "leaves"),
    ),
    "probability": (of_graph, lambda f: tail(f).log10),
    "probability, measure": (of_graph, lambda f: tail("leaves", measure={"f": f}).averages["f"]),
    "distribution": (of_nodes, lambda f: jg.rare.distribution(KEY, TREES, f, effort=0.05)["value"]),
    "analyze": (of_graph, lambda f: jg.analyze(KEY, TREE, measure={"f": f}).table["null_mean"]),
    "infer": (of_graph, lambda f: infer(power_law, measure={"f": f}).check["null_mean"]),
    "infer, family": (
        of_degree,
        lambda f: infer(lambda beta: jg.Trees(10, lambda n: f(n) * n**-beta)).values["beta"],
    ),
    "fit_weights": (
        of_graph,
        lambda f: jg.fit_weights(
            KEY, jg.Trees(10, terms={f: 0.3}), [0, 5, 2, 3], chains=8, effort=0.02
        ).weights.log(np.arange(1, 4)),
    ),
    "CausalTrees": (of_degree, lambda f: jg.draw(KEY, jg.CausalTrees(10, f), 64).edges),
    "GrowingTrees": (of_graph, lambda f: moved(jg.GrowingTrees(10, 3, terms={f: 0.5}))),
    "Multigraphs": (of_graph, lambda f: moved(jg.Multigraphs(6, 8, terms={f: 0.5}))),
    "SimpleGraphs": (of_graph, lambda f: moved(jg.SimpleGraphs(8, 8, terms={f: 0.5}))),
    "DirectedGraphs": (of_graph, lambda f: moved(jg.DirectedGraphs(6, 8, terms={f: 0.5}))),
    "BipartiteGraphs": (of_graph, lambda f: moved(jg.BipartiteGraphs((4, 6), 8, terms={f: 0.5}))),
    "GivenDegrees": (
        lambda k, graph: k * (graph.edges.prod(axis=1) % 3 == 1).sum(),
        lambda f: moved(jg.GivenDegrees(nx.cycle_graph(8), terms={f: 0.5})),
    ),
    "dimensions": (
        of_degree,
        lambda f: [*repr(jg.dimensions(KEY, f, max_nodes=1024, effort=0.02)).encode()],
    ),
    "from_function": (of_degree, lambda f: jg.weights.from_function(f).log(np.arange(1, 5))),
    "cutoff": (of_degree, lambda f: jg.theory.cutoff(f, 100)),
    "limiting_degree_distribution": (
        of_degree,
        lambda f: jg.theory.limiting_degree_distribution(f, 5),
    ),
    "phase": (of_degree, lambda f: jg.theory.phase(f).lambda_c),
}


def test_the_calls_cover_every_public_function_that_takes_a_function():
    takers = {
        name
        for module in (jg, jg.rare, jg.weights, jg.theory, jg.matter, jg.observables, jg.io)
        for name in module.__all__
        if callable(item := getattr(module, name))
        and item not in (jg.SamplingWarning, jg.InputError, jg.weights.Weights)
        and re.search("Callable|Observable", str(inspect.signature(item)).rpartition("->")[0])
    }
    assert {"sample", "Trees"} < takers == {name.split(",")[0] for name in CALLS}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*list(CALLS)[:5], *map(long, list(CALLS)[5:])])
@settings(max_examples=4)
@given(
    st.sampled_from([in_a_closure, in_an_array, in_an_attribute, in_a_global]),
    st.permutations([1, 2, 3]),
)
def test_a_value_that_changes_between_two_calls_is_seen(name, holder, values):
    formula, call = CALLS[name]
    function, change = holder(formula, values[0])
    first = np.asarray(call(function))
    change(values[1])
    second = np.asarray(call(function))
    assert not np.array_equal(first, second, equal_nan=True)
    np.testing.assert_array_equal(second, call(holder(formula, values[1])[0]))


def test_a_loop_over_a_threshold(key):
    def hubs(graph):
        return (graph.degrees >= k).sum()

    for k in (2, 3, 4):
        # In a uniform tree, a degree less one is binomial.
        exact = sum(30 * math.comb(28, n) * 29 ** (28 - n) / 30**28 for n in range(k - 1, 29))
        found = jg.summary(jg.sample(key, jg.Trees(30), 256, 1, [hubs]))
        assert abs(found["mean"].item() - exact) < 4 * found["error"].item() < 0.5


@pytest.mark.slow
def test_an_ensemble_keeps_the_functions_that_it_was_built_with():
    def build(k):
        made = [in_a_closure(formula, k) for formula in (of_degree, of_link, of_graph)]
        (weight, on_links, term), changes = zip(*made, strict=True)
        return jg.Trees(10, weight, link_log_weight=on_links, terms={term: 0.5}), changes

    ensemble, changes = build(1)
    for change in changes:
        change(3)
    assert (moved(ensemble) == moved(build(1)[0])).all()
    assert (moved(ensemble) != moved(build(3)[0])).any()


@pytest.mark.slow
def test_a_changed_constant_compiles_nothing(key):
    def run(k):
        ensemble = jg.Trees(11, terms={lambda graph: jnp.tanh(graph.degrees.max() / k): 1.0})
        jg.sample(
            key, ensemble, 8, 2, lambda graph: (graph.degrees > k).sum(), spacing=64, burn_in=0
        )
        return compiler.load.cache_info()[:2]

    before = compiler.load.cache_info()[:2]
    assert before != run(2.0) == run(3.5)


def test_a_function_for_one_size_is_refused_at_another():
    snapshot = snapshots.of(lambda graph: graph.degrees @ np.ones(10), spec_of(TREES).template)
    with pytest.raises(jg.InputError, match="failed on graphs with nodes=12"):
        snapshot.on(spec_of(jg.Trees(12)).template)


def wraps(graph):
    return (100 * (graph.degrees == 1)).astype(jnp.uint8).sum(dtype=jnp.uint8)


def wraps_in_32_bits(graph):
    return ((graph.degrees == 1) * jnp.uint32(1_500_000_000)).sum() / 2**24


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "exact"),
    [(wraps, lambda k: 100 * k % 256), (wraps_in_32_bits, lambda k: 15e8 * k % 2**32 / 2**24)],
)
def test_a_sum_that_wraps_is_not_folded(key, term, exact):
    law = laws.tilted(
        laws.trees(6, lambda n: 1 / math.factorial(n - 1)),
        6,
        {lambda links, nodes: exact(laws.degrees_of(links, nodes).count(1)): 0.01},
    )
    ensemble = jg.Trees(6, terms={term: 0.01})
    graphs, _ = jg.metropolis(key, ensemble, jg.initial_graphs(key, ensemble, 40_000), 400)
    laws.assert_follows(laws.tally(graphs), law)


def test_measure_takes_any_mapping_and_checks_names_first(key):
    wanted = types.MappingProxyType({"largest": "max_degree"})
    assert "largest" in jg.sample(key, TREES, 4, 2, wanted)
    with pytest.raises(ValueError, match="cannot be named 'a/b'"):
        tail("leaves", measure={"a/b": "max_degree"})
    with pytest.raises(ValueError, match="cannot be named 'largest degree'"):
        infer(power_law, measure={"largest degree": "max_degree"})


@pytest.mark.slow
def test_rare_averages_an_observable_whose_name_has_a_space(tmp_path):
    wanted = types.MappingProxyType({"largest degree": "max_degree"})
    found = tail("leaves", measure=wanted, out=tmp_path / "tail.nc")
    assert (
        found.averages["largest degree"]
        == tail("leaves", measure="max_degree").averages["max_degree"]
    )


def ensembles(k=2):
    terms = {"gwesp:0.5": 0.2, (lambda graph: k * graph.degrees.max()): 0.1}
    return [
        jg.Trees(8, jg.weights.growing_network(2.5), link_log_weight=lambda m, n: k * (m == n)),
        jg.Multigraphs(6, 6, lambda n: n ** (-1.0 * k)),
        jg.SimpleGraphs(7, fugacity=0.4, terms=terms),
        jg.DirectedGraphs(5, 6, in_weights={0: 1, 1: 2, 2: 1}),
        jg.BipartiteGraphs((3, 4), 5, row_weights=jg.weights.power_law(3, 1)),
    ]


def test_weights_and_ensembles_can_be_pickled():
    weights = jg.weights
    made = [weights.uniform(), weights.power_law(3, 1), weights.from_function(lambda n: 1 / n)]
    for each in [*made, weights.growing_network(2.5), weights.table([0, 1, 2])]:
        degrees = np.arange(6)
        np.testing.assert_array_equal(
            pickle.loads(pickle.dumps(each)).log(degrees), each.log(degrees)
        )
    for ensemble in ensembles():
        copy = pickle.loads(pickle.dumps(ensemble))
        assert (type(copy), repr(copy)) == (type(ensemble), repr(ensemble))


WORKER = """
import pathlib, pickle, sys, jax, jaxgraphs as jg
key = jax.random.key(0)
for ensemble in pickle.loads(pathlib.Path(sys.argv[1]).read_bytes()):
    print(jg.metropolis(key, ensemble, jg.initial_graphs(key, ensemble, 8), 200)[0].edges.tolist())
"""


@pytest.mark.long
def test_a_worker_process_samples_a_pickled_ensemble_alike(tmp_path):
    (tmp_path / "ensembles").write_bytes(pickle.dumps(ensembles()))
    printed = processes.python(WORKER, str(tmp_path / "ensembles"))
    assert printed.splitlines() == [str(moved(ensemble).tolist()) for ensemble in ensembles()]
