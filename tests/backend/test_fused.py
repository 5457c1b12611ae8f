"""The fused schedule: where it runs, when it falls back, its threads and its cache."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from processes import output_of, python

import jaxgraphs as jg
from jaxgraphs.backend import threads
from jaxgraphs.backend.fused import cache, program
from jaxgraphs.backend.launches import Work
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.samplers.sampler import Sampler

TREES = jg.Trees(24, jg.weights.growing_network(2.5))
SMALL_RUN = "sample --nodes 12 --chains 256 --method metropolis --quiet --json".split()


def moved(key, graphs, ensemble=TREES, moves=700, **options):
    graphs, info = jg.metropolis(key, ensemble, graphs, moves, **options)
    return graphs.edges, info.acceptance


def assert_same(found, expected):
    np.testing.assert_array_equal(found[0], expected[0])
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-6)


def test_the_number_of_threads_changes_nothing(key, monkeypatch):
    start = jg.draw(key, TREES, 101)
    expected = moved(key, start)
    for count in (1, 3, 64):
        monkeypatch.setattr(threads, "cores", lambda count=count: count)
        assert_same(moved(key, start), expected)


@pytest.mark.slow
def test_under_jit_it_is_one_call_and_for_export_plain_jax(key):
    start = jg.draw(key, TREES, 4)
    expected, function = moved(key, start), jax.jit(moved)
    assert "callback" in function.lower(key, start).as_text()
    assert_same(function(key, start), expected)
    flat = jax.jit(lambda *arrays: moved(key, jg.Graphs(*arrays, tree=True)))
    stored = jax.export.export(flat)(start.edges, start.degrees)
    assert_same(stored.call(start.edges, start.degrees), expected)


@pytest.mark.slow
def test_under_vmap_of_keys_and_of_graphs(key):
    keys, start = jax.random.split(key, 3), jg.draw(key, TREES, 3)
    by_key = jax.vmap(moved, (0, None))(keys, start)
    assert_same([each[2] for each in by_key], moved(keys[2], start))
    by_graph = jax.vmap(moved)(keys, start)
    assert_same([each[2] for each in by_graph], moved(keys[2], start[2]))


@pytest.mark.slow
@pytest.mark.parametrize("launches", [2, 5])
def test_bounded_launches_add_up_to_one_run(key, monkeypatch, launches):
    ensemble = jg.Trees(24, {1: 1, 3: 1})  # its rounds must not be cut
    start, length = jg.draw(key, ensemble, 3), Sampler(spec_of(ensemble)).step_multiple
    options = {"ensemble": ensemble, "moves": launches * length - 7, "first_step": 2**32 - length}
    expected = moved(key, start, **options)
    monkeypatch.setattr(Work, "_on_accelerator", lambda *_: length)
    function = jax.jit(lambda graphs: moved(key, graphs, **options))
    assert str(function.trace(start).jaxpr).count("name=many") == min(launches, 3)
    assert_same(function(start), expected)


@pytest.mark.long
def test_under_shard_map_and_on_sharded_arrays():
    code = """
import jax, numpy as np, jaxgraphs as jg
from jax.sharding import Mesh, NamedSharding, PartitionSpec as P
key, trees, mesh = jax.random.key(0), jg.Trees(24), Mesh(np.array(jax.devices()), ("x",))
start = jg.draw(key, trees, 6)
move = lambda graphs: jg.metropolis(key, trees, graphs, 300)[0].edges
halves = np.concatenate([move(start[:3]), move(start[3:])])
for checked in (True, False):
    layout = {"mesh": mesh, "in_specs": P("x"), "out_specs": P("x"), "check_vma": checked}
    split = jax.jit(jax.shard_map(move, **layout))
    print((split(start) == halves).all(), "callback" in split.lower(start).as_text())
sharded = jax.device_put(start, NamedSharding(mesh, P("x")))
print((np.asarray(jax.jit(move)(sharded)) == move(start)).all())
"""
    assert (
        python(code, XLA_FLAGS="--xla_force_host_platform_device_count=2").split() == ["True"] * 5
    )


COMMAND = "import sys, jaxgraphs.cli as c; c.main(sys.argv[1:])"


@pytest.mark.long
def test_processes_share_a_cache_and_do_without_it_or_without_a_compiler(tmp_path):
    shared = {"JAXGRAPHS_CACHE": str(tmp_path / "kernels")}
    racing = [python(COMMAND, *SMALL_RUN, wait=False, **shared) for _ in range(2)]
    first, second = (json.loads(output_of(process)) for process in racing)
    assert first == second
    assert (first["schedule"], first["fallback"]) == ("fused", None)
    assert all(entry.is_file() for entry in (tmp_path / "kernels").iterdir())

    # Permissions do not bind root, but nobody can make a folder within a file.
    (tmp_path / "home").touch()
    homeless = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": "", "JAXGRAPHS_CACHE": ""}
    uncached = python(COMMAND, *SMALL_RUN, wait=False, **homeless)
    plain = json.loads(python(COMMAND, *SMALL_RUN, JAXGRAPHS_CXX="missing++"))
    assert json.loads(output_of(uncached)) == first
    assert plain["schedule"] == "lockstep"
    assert "missing++ cannot run" in plain["fallback"] and "JAXGRAPHS_CXX" in plain["fallback"]
    for name in ("max_degree", "diameter"):
        assert plain["observables"][name] == first["observables"][name]


@pytest.mark.long
def test_without_a_kernel_a_cpu_makes_the_same_draws(key, monkeypatch):
    def everything():
        trees = jg.draw(key, TREES, 16)
        return jax.tree.leaves(
            [
                trees,
                jg.draw(key, jg.DirectedGraphs(9, 200, jg.weights.power_law(3, 1)), 16),
                jg.initial_graphs(key, jg.SimpleGraphs(9, 12), 16),
                jg.configuration_model(key, [3, 2, 2, 1], 16),
                jg.growing_trees(key, 9, 2.5, 16),
                jg.matter.decimate(key, trees, 2).labels,
                jg.matter.ising(key, trees, 2.0, 2),
            ]
        )

    expected = everything()
    monkeypatch.setattr(program, "for_cpu", lambda _: "there is no compiler")
    for found, wanted in zip(everything(), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-6)


def test_a_damaged_entry_is_not_loaded():
    cache.store("entry", b"machine code")
    assert cache.load("entry") == b"machine code"
    stored = cache.folder() / "entry"
    stored.write_bytes(stored.read_bytes()[:-1])
    assert cache.load("entry") is None


@pytest.mark.slow
def test_a_run_says_which_schedule_ran(key):
    def ran(**options):
        return jg.sample(key, TREES, 128, 4, ["leaves"], **options).attrs["schedule"]

    assert ran() == ran(spacing=256, burn_in=0) == "fused"
    assert ran(spacing=256, burn_in=0, schedule="sequential") == "sequential"


def largest_by_sorting(graph):
    return jnp.sort(graph.degrees)[-1]


def largest_in_halves(graph):
    return graph.degrees.astype(jnp.float16).max().astype(int)


def largest_by_numpy(graph):
    return jax.pure_callback(np.max, jax.ShapeDtypeStruct((), jnp.int32), graph.degrees)


@pytest.mark.long
def test_a_function_that_cannot_be_fused_falls_back(key):
    run = jg.sample(key, TREES, 8, 2, ["max_degree", largest_by_sorting, largest_by_numpy])
    for name in ("largest_by_sorting", "largest_by_numpy"):
        assert (run[name] == run["max_degree"]).all()

    def tail(function):
        return jg.rare.probability(key, jg.Trees(7), function, at_least=6).dataset

    fused = tail(largest_by_sorting)
    with pytest.warns(UserWarning, match="'largest_in_halves' uses .*float16.* slower"):
        plain = tail(largest_in_halves)
    assert (fused.attrs["schedule"], plain.attrs["schedule"]) == ("fused", "lockstep")
    assert "float16" in plain.attrs["fallback"]
    xr.testing.assert_allclose(fused, plain)
