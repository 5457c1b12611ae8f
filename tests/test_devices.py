"""The accelerators' algorithms against the CPU's, and batches that lie on several devices."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from processes import python
from shapes import shapes_of_trees

import jaxgraphs as jg
from jaxgraphs import exact
from jaxgraphs.compute import bits, grouping, loops, memory, placement, targets
from jaxgraphs.compute.pool import Pool
from jaxgraphs.compute.targets import Target
from jaxgraphs.ensembles.ensemble import spec_of
from jaxgraphs.mcmc import members
from jaxgraphs.observables import tree_spectrum
from jaxgraphs.observables.batching import for_each
from jaxgraphs.structure import coding, rooting


def traced_for(target, function):
    def run(*arguments):
        with targets.target(target):
            return jax.vmap(function)(*arguments)

    return jax.jit(run)


def _structure(tree):
    parents = rooting.parents(tree)
    return parents, coding.encode(parents), rooting.longest_path(tree), rooting.subtree_sizes(tree)


@pytest.mark.parametrize(
    ("target", "nodes"), [(Target.ACCELERATOR, 2), (Target.ACCELERATOR, 1025), (Target.TPU, 300)]
)
def test_the_tour_agrees_with_peeling(target, nodes):
    trees = shapes_of_trees(nodes)
    *found, sizes = traced_for(target, _structure)(trees)
    *expected, same_sizes = for_each(_structure, trees)
    np.testing.assert_equal(*jax.device_get([found, expected]))
    np.testing.assert_equal(np.sort(sizes), np.sort(same_sizes))


def _walks(points, tree):
    return tree_spectrum.closed_walks(points, tree), tree_spectrum.excess_walks(points, tree)


@pytest.mark.parametrize(("target", "nodes"), [(Target.ACCELERATOR, 2000), (Target.TPU, 65)])
def test_contraction_agrees_with_elimination(target, nodes):
    trees, points = shapes_of_trees(nodes), tree_spectrum.contour(4 ** np.arange(1, 13))
    walks, excess = traced_for(target, functools.partial(_walks, points))(trees)
    expected = for_each(_walks, trees, (), (points,))
    np.testing.assert_allclose(walks, expected[0], rtol=1e-4)
    decaying = np.arange(len(trees)) != 1  # a star has no excess
    np.testing.assert_allclose(excess[decaying], expected[1][decaying], rtol=1e-3, atol=1e-25)


def test_contraction_counts_the_same_modes():
    trees, levels = shapes_of_trees(300), np.geomspace(1.1e-4, 0.9, 16, dtype=np.float32)
    found = traced_for(Target.ACCELERATOR, functools.partial(tree_spectrum.modes_below, levels))
    np.testing.assert_array_equal(
        found(trees), for_each(tree_spectrum.modes_below, trees, (), (levels,))
    )


def test_gpus_and_tpus_make_the_same_exact_draws():
    """The law of the TPU's is tested with the other exact laws."""
    plans = exact.draws.plans_of(spec_of(jg.Trees(40, jg.weights.growing_network(2.5))))
    draw = functools.partial(exact.draws.draw_one, 39, True, plans, np.zeros(2, np.uint32))
    indices = np.arange(50, dtype=np.uint32)
    found = [traced_for(target, draw)(indices).edges for target in (Target.ACCELERATOR, Target.TPU)]
    np.testing.assert_array_equal(*found)


def test_sums_of_floats_do_not_depend_on_their_order():
    chance = np.random.default_rng(0)
    rows = (chance.normal(size=(500, 3)) * [1e-6, 1, 1e6]).astype(np.float32)
    sources, targets = chance.integers(500, size=9000), chance.zipf(1.5, 9000) % 500
    add, order = jax.jit(functools.partial(loops.propagate, "add")), chance.permutation(9000)
    np.testing.assert_array_equal(
        add(rows, sources, targets), add(rows, sources[order], targets[order])
    )
    sums = np.zeros(rows.shape)
    np.add.at(sums, targets, rows[sources])
    np.testing.assert_allclose(add(rows, sources, targets), sums, rtol=1e-5)


@functools.cache
def _grouping(target, how):
    return traced_for(target, functools.partial(grouping.grouped, how))


@pytest.mark.parametrize("target", [Target.CPU, Target.ACCELERATOR])
@given(st.lists(st.sampled_from([0, 1, 7, 2**20, 2**31, 2**32 - 1]), min_size=37, max_size=37))
def test_sums_by_key(target, keys):
    keys, logs = np.array(keys, np.uint32), -np.arange(37, dtype=np.float32) / 3
    expected = {
        key: np.exp(logs[keys == key], dtype=float).sum() for key in set(keys) - {2**32 - 1}
    }
    for how, linear in ((grouping.EXPONENTIALS, np.array), (grouping.LOGARITHMS, np.exp)):
        size, found, totals = jax.device_get(_grouping(target, how)(keys[None], logs[None]))
        sums = linear(np.sum(totals, axis=0)[0, : size[0]])
        assert size[0] == len(expected)
        assert dict(zip(found[0], sums, strict=False)) == pytest.approx(expected, rel=1e-5)


def test_small_terms_are_not_lost_beside_a_large_one():
    logs = np.append(0, np.full(10**4, -18)).astype(np.float32)[None]
    sums = _grouping(Target.CPU, grouping.EXPONENTIALS)(np.zeros_like(logs, np.uint32), logs)
    assert np.sum(sums.totals, axis=0, dtype=float)[0, 0] == pytest.approx(1 + 10**4 * np.exp(-18))


@pytest.mark.parametrize(
    "ensemble", [jg.Trees(24), jg.DirectedGraphs(12, 30, simple=True), jg.Trees(12, {1: 1, 3: 1})]
)
def test_a_tpus_flat_state_gives_the_same_chains(key, request, monkeypatch, ensemble):
    start = jg.initial_graphs(key, ensemble, 5)
    expected = jg.metropolis(key, ensemble, start, 700)
    request.getfixturevalue("as_on_accelerator")
    pools, put = [], Pool.put
    monkeypatch.setattr(Pool, "put", lambda *given: pools.append(1) or put(*given))
    found = jg.metropolis(key, ensemble, start, 700)
    np.testing.assert_equal(*map(jax.tree.leaves, jax.device_get([found, expected])))
    assert pools


@pytest.mark.parametrize(
    ("ensemble", "edges"),
    [
        (jg.Trees(4), [[0, 1], [1, 2], [2, 0]]),
        (jg.Trees(4, {1: 1, 2: 1}), [[0, 1], [0, 2], [0, 3]]),
        (jg.SimpleGraphs(4, 3), [[0, 1], [1, 0], [2, 3]]),
        (jg.SimpleGraphs(4, 3), [[0, 1], [1, 1], [2, 3]]),
        (jg.BipartiteGraphs((2, 2), 3), [[0, 1], [1, 2], [0, 3]]),
    ],
)
def test_a_faulty_start_is_found_on_the_device(key, monkeypatch, ensemble, edges):
    valid = np.asarray(jg.initial_graphs(key, ensemble, 2).edges)
    faulty = jg.Graphs.from_edges([*valid, edges], 4)
    monkeypatch.setattr(placement, "is_on_host", lambda array: False)
    with pytest.raises(ValueError, match="A start graph"):
        members.check(spec_of(ensemble), faulty)
    monkeypatch.delattr(members.membership, "check_members")
    members.check(spec_of(ensemble), faulty[:2])


def test_the_compilers_count_of_memory_corrects_the_estimate(key, monkeypatch, request):
    def hungry(graph):
        return jax.numpy.sort(graph.degrees[:, None] * np.arange(2000), axis=1)[:, -7].sum()

    graphs = jg.draw(key, jg.Trees(50), 23)
    expected, needs, count = 98 * 1993, [], memory.of
    request.getfixturevalue("as_on_accelerator")
    monkeypatch.setattr(memory, "of", lambda made: needs.append(count(made)) or needs[-1])
    monkeypatch.setattr(memory, "capacity", lambda device: 6 * 10**6)
    assert for_each(hungry, graphs).tolist() == [expected] * 23
    assert needs[0] > 6 * 10**6 > 2 * needs[-1]
    monkeypatch.setattr(memory, "capacity", lambda device: 10**5)
    with pytest.raises(ValueError, match="One chain would need"):
        for_each(hungry, graphs)


@pytest.mark.parametrize("partitionable", [True, False])
def test_a_seed_does_not_depend_on_jaxs_settings(partitionable):
    with jax.threefry_partitionable(partitionable):
        keys = jax.random.key(7), jax.random.PRNGKey(7), jax.random.key(7, impl="rbg")
        seeds = [bits.seed(key).tolist() for key in keys]
    assert seeds == [[2895194379, 4185947648]] * 2 + [[4195183601, 4155516518]]


SHARDED = """
import warnings, jax, numpy as np, jaxgraphs as jg
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
warnings.simplefilter("ignore", jg.SamplingWarning)
key, trees, obs = jax.random.key(0), jg.Trees(24), jg.observables

def job(graphs):
    moved, info = jg.metropolis(key, trees, graphs, 300)
    returns = obs.return_probability(key, moved, [8, 4])
    return moved.edges, info.acceptance, obs.diameter(moved), returns

def check(found, split, chains=8):
    for array, same in zip(found, expected):
        np.testing.assert_allclose(np.asarray(array), np.asarray(same)[:chains], 1e-5)
        assert len(array.addressable_shards[0].data) == chains // split, array.sharding

start = jg.draw(key, trees, 8)
check(expected := job(start), 4)
check(jax.jit(job)(start), 4)
assert "callback" in jax.jit(job).lower(start).as_text(), "it is not fused"
assert obs.diameter(start[2]) == obs.diameter(start)[2]
check(job(jg.draw(key, trees, 7)), 1, 7)
for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((2, 2), ("x", "y"), (kind, kind))
    halves = jax.device_put(start, NamedSharding(mesh, P("y")))
    check(job(halves), 2)
    with jax.set_mesh(mesh):
        check(job(halves), 2)
        check(jax.jit(job)(halves), 2)
        check(job(jg.draw(key, trees, 8)), 4)
        check(job(jg.draw(key, trees, 7)), 1, 7)
        assert obs.diameter(halves[2]) == np.asarray(obs.diameter(halves))[2]
        constant = lambda x: x + obs.leaves(jg.draw(key, trees, 4))
        jax.jit(jax.shard_map(constant, in_specs=P("y"), out_specs=P("y")))(halves.degrees[:, 0])
        run = jg.sample(key, trees, 8, 1, "leaves", burn_in=0, spacing=300, start=halves)
        np.testing.assert_array_equal(run["edges"], np.asarray(expected[0]))
"""


def test_sharded_input_stays_sharded():
    python(SHARDED, JAX_NUM_CPU_DEVICES="4")


WATCHED = """
import sys, warnings, jax, numpy as np, jaxgraphs as jg
from jax._src.array import ArrayImpl
from jaxgraphs.jobs.checkpoints import Job
warnings.simplefilter("ignore", jg.SamplingWarning)
key, trees = jax.random.key(0), jg.Trees(13)
fetch, tick, save = ArrayImpl._value, Job.tick, Job.save
fetched, saved, sizes = [], [], set()

def value(array):
    if array.dtype == np.int32 and (array.shape[1:] in [(12, 2), (13,)]):
        fetched.append(array.shape)
    return fetch.fget(array)

def ticking(job):
    if job.state is not None:
        edges = job.state.chains.edges
        sizes.add((len(edges.addressable_shards[0].data), len(edges), len(fetched)))
    tick(job)

def saving(job):
    save(job)
    saved.append(len(fetched))
    fetched.clear()

ArrayImpl._value, Job.tick, Job.save = property(value), ticking, saving
jg.sample(key, trees, 7, 6, ["diameter", "return_probability"], burn_in=9, spacing=9,
          out=sys.argv[1], checkpoint_every=1e-9)
print(sizes, set(saved))
sizes.clear(), fetched.clear()
jg.metropolis(key, trees, jg.draw(key, trees, 8), 9)
jg.rare.probability(key, trees, "leaves", at_least=10, effort=0.01)
print(sizes, len(fetched) > 0)
"""


def test_no_graph_goes_to_the_host_between_checkpoints(tmp_path):
    """Each line: a device's chains, all chains and the graph arrays fetched; then a control."""
    printed = python(WATCHED, tmp_path / "run.nc", JAX_NUM_CPU_DEVICES="4")
    assert printed.splitlines() == ["{(2, 8, 0)} {2}", "{(8, 32, 0)} True"]
