"""Where a kernel runs on a machine with a GPU, and what happens when the GPU fails.

The GPU is emulated, and the tests set the clock.
"""

import json
import subprocess
import sys

import emulator
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from folders import ROOT

import jaxgraphs as jg
from jaxgraphs import cli
from jaxgraphs.backend import offload, placement, threads
from jaxgraphs.backend.fused import cuda, guard, nvrtc, program
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.rare.sweeps import Sweeper
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows.studies import device_check

TREES = jg.Trees(24, jg.weights.growing_network(2.5))
SCHEDULES = {"fused": {"schedule": "fused", "agrees": True, "moves a second": 1.0}}


@pytest.fixture
def calls(as_beside_gpu, monkeypatch):
    """Record each call of the moves as (place, chains). `seconds` sets the time of each place."""

    class Calls(list):
        seconds = None

    def fused(call, length, real=offload.fused):
        if call.kernel.kernel.__name__ != "advance_one":
            return offload._delivered(call, call.on_host(call.rows))

        def note(place, rows):
            made.append((place, len(rows[0])))
            clock[0] += made.seconds[place] * len(rows[0]) / call.chains

        on_host, on_device = call.on_host, call.on_device
        noting = call._replace(
            on_host=lambda rows: note("host", rows) or on_host(rows),
            on_device=lambda way, rows: note(way, rows) or on_device(way, rows),
        )
        return real(noting, length)

    made, clock = Calls(), [0.0]
    monkeypatch.setattr(offload, "fused", fused)
    monkeypatch.setattr(offload, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(threads, "cores", lambda: 2)
    return made


@pytest.mark.slow
@pytest.mark.parametrize("fastest", ["host", "shared", "global"])
def test_the_first_use_times_every_place_and_keeps_the_fastest(key, calls, fastest):
    calls.seconds = {"host": 3, "shared": 3, "global": 3} | {fastest: 1}
    start = jg.draw(key, TREES, 100)
    first = jg.metropolis(key, TREES, start, 500)[0]
    assert {place for place, _ in calls} == {"host", "shared", "global"}
    calls.clear()
    assert (jg.metropolis(key, TREES, start, 500)[0].edges == first.edges).all()
    assert (jg.metropolis(key, TREES, start[:32], 500)[0].edges == first.edges[:32]).all()
    assert calls == [(fastest, 100), ("host", 32)]


def sampled(key, draws=8):
    return jg.sample(key, TREES, 128, draws, ["leaves", "degree_distribution"], method="metropolis")


@pytest.mark.slow
def test_a_job_moves_to_the_gpu_only_once_that_can_pay_and_its_pilot_never(key, calls):
    calls.seconds = {"host": 0.45, "shared": 0.01, "global": 0.02}
    sampled(key, 4)
    assert {place for place, _ in calls} == {"host"}
    found = sampled(key)
    assert calls[-5:] == [("shared", 128)] * 5
    assert {place for place, chains in calls if chains == 32} == {"host"}
    with offload.only(offload.HOST):
        xr.testing.assert_identical(found, sampled(key))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")
def test_rare_explores_with_few_chains_and_fills_the_card_for_a_small_error(
    key, as_beside_gpu, monkeypatch, tmp_path
):
    def sweep(sweeper, seed, number, bias, bounds, *rest, real=Sweeper.sweep):
        sizes.append(len(bounds.first))
        return real(sweeper, seed, number, bias, bounds, *rest)

    def tail(**options):
        sizes.clear()
        return jg.rare.probability(key, jg.Trees(8), "leaves", at_least=7, **options)

    sizes, exact = [], np.log10(8 / 8**6)
    monkeypatch.setattr(Sweeper, "sweep", sweep)
    monkeypatch.setattr("jaxgraphs.rare.request._GPU_CHAINS", 512)  # the emulator is slow
    tail()
    assert set(sizes) == {32}
    found = tail(error=0.01)
    assert (sizes[0], sizes[-1]) == (32, 512)
    assert abs(found.log10 - exact) < 4 * found.log10_error < 0.04
    # Earlier releases explored with an accelerator's default, and recorded it.
    tail(chains=256, max_time=1e-3, out=tmp_path / "tail.nc")
    assert tail(out=tmp_path / "tail.nc", resume=True).status == "ok"
    assert sizes[0] == 256


def garbled(launch, shapes, operands):
    return [jnp.ones(each.shape, each.dtype) for each in shapes]


def wrong_in_the_last_chain(launch, shapes, operands):
    first, *rest = emulator.call(launch, shapes, operands)
    return [first.at[-1].add(1), *rest]


def broken(*_):
    raise RuntimeError("the driver is too old")


def without_nvrtc(*_):
    raise nvrtc.Unavailable("NVRTC cannot be loaded. Install it")


@pytest.mark.long
@pytest.mark.parametrize(
    ("launch", "cause"),
    [
        (garbled, "differ.*Update"),
        (wrong_in_the_last_chain, "differ"),
        (broken, "too old.*Update"),
        (without_nvrtc, "NVRTC.*Install"),
    ],
)
def test_a_faulty_gpu_warns_and_changes_no_result(key, request, monkeypatch, launch, cause):
    def moved(graphs):
        return jg.metropolis(key, TREES, graphs, 300)[0].edges

    start, run = jg.draw(key, TREES, 5), sampled(key)
    expected = moved(start)
    request.getfixturevalue("as_on_gpu")
    with monkeypatch.context() as patch:
        patch.setattr(cuda, "call", launch)
        with pytest.warns(UserWarning, match=f"Falling back to the lockstep.*{cause}"):
            assert (jax.jit(moved)(start) == expected).all()
        with pytest.warns(UserWarning, match=f"Falling back to the host.*{cause}"):
            found = sampled(key)
    xr.testing.assert_equal(found, run)
    assert found.attrs["fallback"] in guard.faults.values()


@pytest.mark.long
def test_the_kernels_of_rare_are_guarded_too(key, request, monkeypatch):
    def tail():
        return jg.rare.probability(key, jg.Trees(8), "leaves", at_least=6).dataset

    expected = tail()
    request.getfixturevalue("as_on_gpu")
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="Falling back"):
        patch.setattr(cuda, "call", garbled)
        found = tail()
    xr.testing.assert_equal(found, expected)
    assert "differ" in found.attrs["fallback"]


@pytest.mark.long
def test_every_other_fallback_on_a_gpu_warns(key, as_on_gpu, monkeypatch):
    start = jg.draw(key, TREES, 4)
    halves = jg.Trees(24, terms={lambda graph: graph.edges.astype(jnp.float16).std(): 0.1})
    with pytest.warns(UserWarning, match="Falling back") as caught:
        jg.metropolis(key, halves, start, 10)
    assert "float16" in str(caught[0].message)
    flat = jax.jit(lambda *arrays: jg.metropolis(key, TREES, jg.Graphs(*arrays), 9)[0].edges)
    with pytest.warns(UserWarning, match="lockstep.*cannot be exported"):
        jax.export.export(flat)(start.edges, start.degrees)
    expected = jg.metropolis(key, TREES, start, 300, "leaf", schedule="lockstep")[0].edges
    monkeypatch.setattr(program, "for_cpu", lambda _: "there is no compiler")
    with pytest.warns(UserWarning, match="plain JAX.*no compiler"):
        assert (jg.metropolis(key, TREES, start, 300, "leaf")[0].edges == expected).all()
    assert not any("differ" in fault for fault in guard.faults.values())


def test_an_export_does_not_mark_later_runs_as_fallbacks(key, monkeypatch):
    monkeypatch.setattr(guard, "faults", {})
    start = jg.draw(key, TREES, 4)
    moved = jax.jit(lambda key: jg.metropolis(key, TREES, start, 9)[0].edges)
    with pytest.warns(UserWarning, match="cannot be exported"):
        jax.export.export(moved, platforms=["cuda"])(key)
    assert Sampler(spec_of(TREES), "auto").plan(start)[1] == ("fused", "")


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Falling back")
@pytest.mark.parametrize(("launch", "status"), [(emulator.call, 0), (without_nvrtc, 1)])
def test_the_command_check_fails_if_a_gpu_falls_back(as_beside_gpu, capsys, launch, status):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cuda, "call", launch)
        patch.setattr(device_check, "measure_rates", lambda key: {})
        patch.setattr(device_check, "compare_schedules", lambda key: SCHEDULES)
        assert cli.main(["check"]) == status
    assert ("NVRTC cannot be loaded" in capsys.readouterr().err) == bool(status)


def test_ptx_for_an_older_driver_has_no_newer_label_or_hint():
    code = '.version 9.2\n.pragma "nounroll";\n.pragma "used_bytes_mask 4095";\nld.v4.u32 x;'
    assert nvrtc._for_older_drivers(code) == '.version 8.0\n.pragma "nounroll";\n\nld.v4.u32 x;'


def test_a_histogram_is_trimmed_before_it_leaves_the_device(monkeypatch):
    monkeypatch.setattr(placement, "is_on_host", lambda array: False)
    for last, width in [(0, 128), (126, 128), (128, 256), (999, 1000)]:
        histograms = jnp.zeros((3, 1000)).at[1, last].set(1)
        found = placement.trimmed(histograms)
        assert found.shape == (3, width) and found[1, last] == 1


@pytest.mark.long
def test_the_check_for_gpus_runs_without_one(tmp_path):
    script = [sys.executable, ROOT / "scripts" / "gpu_check.py", "--out", tmp_path]
    done = subprocess.run(script, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    found = json.loads((tmp_path / "gpu-check.json").read_text())
    assert {"laws", "kernels", "resume", "rates", "jobs"} <= set(found)
    assert np.min(list(found["rates"]["graft"].values())) > 0
    assert "| make_run |" in (tmp_path / "gpu-check.md").read_text()
