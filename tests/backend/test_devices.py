"""Batches that lie on several devices, or do not fit on one."""

import jax
import numpy as np
import pytest
from processes import python

import jaxgraphs as jg
from jaxgraphs.backend import memory
from jaxgraphs.observables.batching import for_each


@pytest.mark.slow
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


def test_a_function_that_no_machine_can_hold_is_told_so(key):
    def dense(graph):
        matrix = jax.numpy.zeros((graph.nodes,) * 2).at[tuple(graph.edges.T)].add(1)
        return jax.numpy.linalg.matrix_power(matrix, 3).trace()

    with pytest.raises(ValueError, match=r"One chain would need .*\[1000000, 1000000\].* own"):
        jg.sample(key, jg.Trees(10**6), 2, 1, [dense])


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


@pytest.mark.long
def test_sharded_input_stays_sharded():
    python(SHARDED, JAX_NUM_CPU_DEVICES="4")


COUNTING_FETCHES = """
import sys, warnings, jax, numpy as np, jaxgraphs as jg
from jax._src.array import ArrayImpl
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
warnings.simplefilter("ignore", jg.SamplingWarning)
key, trees = jax.random.key(0), jg.Trees(13)
fetch, chunks, save = ArrayImpl._value, Driver.chunks, Job.save
fetched, saved, sizes = [], [], set()

def value(array):
    if array.dtype == np.int32 and (array.shape[1:] in [(12, 2), (13,)]):
        fetched.append(array.shape)
    return fetch.fget(array)

def counting(driver, steps):
    for tally in chunks(driver, steps):
        if driver.job.is_saved or driver.job.has_result:
            edges = driver.state.edges
            sizes.add((len(edges.addressable_shards[0].data), len(edges), len(fetched)))
        yield tally

def saving(job):
    save(job)
    saved.append(len(fetched))
    fetched.clear()

ArrayImpl._value, Driver.chunks, Job.save = property(value), counting, saving
jg.sample(key, trees, 7, 6, ["diameter", "return_probability"], burn_in=9, spacing=9,
          out=sys.argv[1], checkpoint_every=1e-9)
print(sizes, set(saved))
sizes.clear(), fetched.clear()
jg.metropolis(key, trees, jg.draw(key, trees, 8), 9)
jg.rare.probability(key, trees, "leaves", at_least=10, effort=0.01)
print(sizes, len(fetched) > 1)
"""


@pytest.mark.long
def test_no_graph_goes_to_the_host_between_checkpoints(tmp_path):
    """Count the graphs that are fetched to the host during a run.

    Each line of output has the chains on one device, all chains and the arrays fetched between
    checkpoints. A search fetches its typical graphs once, before it begins. The line ends with a
    control, which shows that fetches are noticed.
    """
    printed = python(COUNTING_FETCHES, tmp_path / "run.nc", JAX_NUM_CPU_DEVICES="4")
    assert printed.splitlines() == ["{(2, 8, 0)} {2}", "{(8, 32, 1)} True"]


PILOTED = """
import jax, jaxgraphs as jg
from jaxgraphs.samplers.sampler import Sampler
advance, shares = Sampler.advance, set()

def noting(*arguments):
    graphs, accepted = advance(*arguments)
    shares.add((len(graphs.edges.addressable_shards[0].data), len(graphs)))
    return graphs, accepted

Sampler.advance = noting
ensemble = jg.SimpleGraphs(12, 16)
run = jg.sample(jax.random.key(0), ensemble, 120, 4, ["leaves"], method="metropolis")
print(sorted(shares), run.attrs["moves"], int(run["edges"].sum()), sep="|")
"""


@pytest.mark.long
def test_a_pilot_is_split_among_devices_that_do_not_divide_it():
    one, three = (python(PILOTED, JAX_NUM_CPU_DEVICES=count).split("|") for count in "13")
    assert (one[0], three[0]) == ("[(32, 32), (120, 120)]", "[(11, 33), (40, 120)]")
    assert one[1:] == three[1:]
