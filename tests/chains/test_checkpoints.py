"""Jobs that are stopped, killed or run out of disk."""

import errno
import functools
import math
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from unittest import mock

import jax
import networkx as nx
import pytest
import rare_laws
import xarray as xr
from folders import DATA

import jaxgraphs as jg
from jaxgraphs.chains.job import Job
from jaxgraphs.io import atomic

pytestmark = pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")


def _noisy(key, graph):
    return graph.degrees.max() ** 20 * jax.random.uniform(key)  # which also overflows


def _infer(key, start=0.0, **saving):
    def family(a, t):
        return jg.SimpleGraphs(15, fugacity=math.exp(a), terms={"triangles": t})

    network = nx.florentine_families_graph()
    found = jg.infer(key, network, family, {"a": start, "t": 0}, measure="leaves", **saving)
    return found.check.assign(found.values)


JOBS = {
    "sample": lambda key, **saving: jg.sample(
        key, jg.Trees(20), 7, 30, ["leaves", "degree_distribution"], start="star", **saving
    ),
    "sample from far starts": lambda key, **saving: jg.sample(
        key, jg.SimpleGraphs(12, 12), 7, 40, {"noisy": _noisy}, **saving
    ),
    "scan": lambda key, **saving: jg.scan(
        key,
        lambda beta: jg.Trees(20, jg.weights.growing_network(beta)),
        {"beta": [2.5, 1.0, 3.0]},
        7,
        30,
        ["leaves", "degree_distribution"],
        method="metropolis",
        **saving,
    ),
    "rare": lambda key, **saving: jg.rare.distribution(
        key, jg.Trees(12), "leaves", measure="max_degree", effort=0.01, **saving
    ),
    "rare with noise": lambda key, **saving: jg.rare.distribution(
        key, nx.path_graph(44), "percolation:0.2", effort=0.02, **saving
    ),
    "fit": lambda key, **saving: (
        jg.fit_weights(key, jg.Trees(20), [0, 4, 2, 2, 1], chains=8, effort=0.02, **saving)._dataset
    ),
    "analyze": lambda key, **saving: (
        jg.analyze(key, nx.karate_club_graph(), chains=1024, measure="triangles", **saving).table
    ),
    "analyze a forest": lambda key, **saving: (
        jg.analyze(
            key,
            nx.union(nx.path_graph(9), nx.star_graph(range(9, 14))),
            chains=64,
            measure="diameter",
            **saving,
        ).table
    ),
    "infer": _infer,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_signals_save_and_resuming_changes_nothing(key, tmp_path, monkeypatch, name):
    whole, tick, chance = JOBS[name](key), Job.tick, random.Random(0)
    stops = []

    def sometimes_signalled(job):
        if len(stops) < 8 and chance.random() < 0.12:
            stops.append(chance.choice([signal.SIGINT, signal.SIGTERM]))
            signal.raise_signal(stops[-1])
        tick(job)

    monkeypatch.setattr(Job, "tick", sometimes_signalled)
    while not (tmp_path / "out").exists():
        try:
            resumed = JOBS[name](key, out=tmp_path / "out", resume=True)
        except KeyboardInterrupt as stop:
            assert stops[-1].name in str(stop)
    assert len(stops) >= 3
    xr.testing.assert_equal(resumed, whole)
    xr.testing.assert_equal(JOBS[name](key, out=tmp_path / "out", resume=True), whole)


@pytest.mark.slow
def test_infer_and_analyze_refuse_to_resume_with_another_request(key, tmp_path):
    fit, table = ({"out": tmp_path / name, "resume": True} for name in ("fit.nc", "table.nc"))
    _infer(key, **fit)
    with pytest.raises(ValueError, match="other settings"):
        _infer(key, start=-1.0, **fit)
    JOBS["analyze"](key, **table)
    with pytest.raises(ValueError, match="other settings"):
        other = nx.double_edge_swap(nx.karate_club_graph(), seed=0)
        jg.analyze(key, other, chains=1024, measure="triangles", **table)


@pytest.mark.slow
def test_checkpoints_of_format_1_still_resume(key, tmp_path, recovered):
    for folder in DATA.glob("[sr]*.checkpoint"):
        shutil.copytree(folder, tmp_path / folder.name)
    saving = {"out": tmp_path / "sample-unfinished-1.nc", "resume": True}
    job = functools.partial(jg.sample, key, jg.Trees(20), 7, 6, "leaves", burn_in=0, spacing=64)
    xr.testing.assert_equal(job(**saving), job())
    saving["out"] = tmp_path / "rare-unfinished-1.nc"
    tail = jg.rare.probability(key, jg.Trees(12), "max_degree", at_most=3, **saving)
    exact = rare_laws.max_degree(12, lambda n: 1 / math.factorial(n - 1))
    assert (
        abs(tail.log10 - math.log10(10 ** exact[2] + 10 ** exact[3])) < 4 * tail.log10_error < 0.1
    )
    assert recovered == ["RunState", "SearchState"]
    assert not list(tmp_path.glob("*.checkpoint"))


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_checkpoint_whole(key, tmp_path, monkeypatch):
    out, sync, calls = tmp_path / "run.nc", os.fsync, iter(range(10**6))

    def filling(descriptor):
        if next(calls) > 60:
            os.ftruncate(descriptor, os.fstat(descriptor).st_size - 1)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space.*is whole"):
        patch.setattr(os, "fsync", filling)
        JOBS["sample"](key, out=out, checkpoint_every=1e-9)
    with pytest.raises(ValueError, match="unfinished run"):
        JOBS["sample"](key, out=out)
    xr.testing.assert_equal(JOBS["sample"](key, out=out, resume=True), JOBS["sample"](key))


def test_a_save_writes_only_the_new_draws(key, tmp_path, monkeypatch):
    sizes, write_from = [], atomic.write_from
    monkeypatch.setattr(
        atomic, "write_from", lambda *given: sizes.append(len(given[2])) or write_from(*given)
    )
    jg.sample(key, jg.Trees(20), 7, 20, "leaves", out=tmp_path / "run.nc", checkpoint_every=1e-9)
    assert sizes == [7 * 4] * 20


def test_two_runs_cannot_write_one_file(key, tmp_path):
    with (
        Job("sample", {}, tmp_path / "run.nc", False),
        pytest.raises(ValueError, match="Another run"),
    ):
        JOBS["sample"](key, out=tmp_path / "run.nc", resume=True)


def test_an_extended_result_is_read_anew_while_the_old_one_is_open(key, tmp_path):
    saving = {"out": tmp_path / "run.nc", "resume": True}
    jg.sample(key, jg.Trees(20), 7, 2, "leaves", **saving)
    with xr.open_dataset(saving["out"], engine="h5netcdf"):
        jg.sample(key, jg.Trees(20), 7, 3, "leaves", **saving)
        assert jg.io.load(saving["out"]).dataset.sizes["draw"] == 3


@pytest.mark.parametrize("error", [MemoryError, PermissionError])
def test_a_checkpoint_that_the_machine_cannot_read_is_not_called_damaged(
    key, tmp_path, monkeypatch, error
):
    (tmp_path / "run.nc.checkpoint").mkdir()
    (tmp_path / "run.nc.checkpoint" / "state.npz").write_bytes(b"PK")
    monkeypatch.setattr("numpy.load", mock.Mock(side_effect=error))
    with pytest.raises(error):
        JOBS["sample"](key, out=tmp_path / "run.nc", resume=True)


def test_a_damaged_checkpoint_is_refused(key, tmp_path):
    (tmp_path / "run.nc.checkpoint").mkdir()
    (tmp_path / "run.nc.checkpoint" / "state.npz").write_bytes(b"PK")
    with pytest.raises(ValueError, match="damaged"):
        JOBS["sample"](key, out=tmp_path / "run.nc", resume=True)


def start(out, *more):
    arguments = "sample --nodes 20 --chains 7 --draws 80 --burn-in 0 --spacing 64 --quiet"
    arguments += " --measure mean_distance,degree_distribution --resume --out"
    command = [sys.executable, "-m", "jaxgraphs", *arguments.split(), str(out), *more]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL)


@pytest.mark.long
def test_sigkill_while_saving(key, tmp_path):
    """With a period this short, most of the time is spent in saves."""
    out, rows = tmp_path / "run.nc", tmp_path / "run.nc.checkpoint" / "rows.bin"
    for draws_before_kill in (10, 40):
        process = start(out, "--checkpoint-every", "1e-9")
        while process.poll() is None and not (
            rows.exists() and rows.stat().st_size > 28 * draws_before_kill
        ):
            time.sleep(0.002)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    assert start(out).wait(200) == 0
    measure = ["mean_distance", "degree_distribution"]
    whole = jg.sample(key, jg.Trees(20), 7, 80, measure, burn_in=0, spacing=64)
    xr.testing.assert_equal(xr.load_dataset(out), whole)
