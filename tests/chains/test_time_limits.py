"""Every long call reports while it works, and returns what it has when its time is up."""

import math
import threading
import time

import networkx as nx
import numpy as np
import pytest
import xarray as xr

import jaxgraphs as jg
from jaxgraphs import cli
from jaxgraphs.backend import threads
from jaxgraphs.chains import progress
from jaxgraphs.chains.job import Job

NOW = 1e-9  # a time limit that has passed at the first tick
KARATE = nx.karate_club_graph()


def cut_short(call, *arguments, **options):
    with pytest.warns(jg.SamplingWarning) as caught:
        found = call(*arguments, **options)
    assert "time-limit" in [each.message.code for each in caught]
    return found


def with_triangles(a, t):
    return jg.SimpleGraphs(15, fugacity=math.exp(a), terms={"triangles": t})


@pytest.mark.slow
def test_sample_returns_the_draws_that_it_has_and_can_go_on(key, tmp_path, monkeypatch):
    arguments = (key, jg.Trees(20), 8, 12, "leaves")
    whole, saving, tick = (
        jg.sample(*arguments),
        {"out": tmp_path / "a.nc", "resume": True},
        Job.tick,
    )

    def late_after_five_draws(job):
        job.deadline = 0 if len(job.rows) >= 5 else job.deadline
        tick(job)

    with monkeypatch.context() as patch:
        patch.setattr(Job, "tick", late_after_five_draws)
        part = cut_short(jg.sample, *arguments, max_time=1e6, **saving)
    assert 5 <= part.sizes["draw"] < 12
    assert (part["leaves"].values == whole["leaves"].values[:, : part.sizes["draw"]]).all()
    xr.testing.assert_equal(jg.sample(*arguments, **saving), whole)


@pytest.mark.slow
def test_sample_has_no_draws_before_its_burn_in_ends(key):
    ensemble = jg.SimpleGraphs(12, 12, jg.weights.growing_network(3))
    assert cut_short(jg.sample, key, ensemble, 8, 4, "leaves", max_time=NOW).sizes["draw"] == 0


@pytest.mark.slow
def test_the_other_calls_report_no_number_that_they_have_not_earned(key):
    scan = cut_short(jg.scan, key, jg.Trees, {"nodes": [8, 9]}, 8, 4, "leaves", max_time=NOW)
    assert scan["mean"].isnull().all()
    fit = cut_short(jg.fit_weights, key, jg.Trees(20), [0, 4, 2, 2, 1], max_time=NOW)
    assert not fit.converged
    network = nx.florentine_families_graph()
    found = cut_short(jg.infer, key, network, with_triangles, {"a": 0, "t": 0}, max_time=NOW)
    assert not found.converged and np.isnan([*found.values.values()]).all()
    table = cut_short(jg.analyze, key, KARATE, measure="triangles", max_time=NOW).table
    assert table["value"].item() == 45 and ("z" not in table or table["z"].isnull().all())
    assert math.isnan(cut_short(jg.dimensions, key, max_nodes=4096, max_time=NOW).spectral.value)
    graphs = jg.draw(key, jg.Trees(8), 4)
    scan = cut_short(jg.matter.temperature_scan, key, graphs, [1.0], max_time=NOW)
    assert np.isnan(scan.energy).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", ["sample --nodes 12 --ensemble simple --links 12 --weights growing:3", "dimensions"]
)
def test_a_command_ends_cleanly_at_its_time_limit(capsys, line):
    cli.main([*line.split(), "--max-time", str(NOW)])
    printed = "".join(capsys.readouterr())
    assert "max_time ended" in printed and "Traceback" not in printed


@pytest.mark.parametrize("max_time", [0, -1, "soon", math.nan])
def test_a_bad_time_limit_is_refused(key, max_time):
    with pytest.raises(ValueError, match="max_time"):
        jg.sample(key, jg.Trees(8), max_time=max_time)


@pytest.mark.parametrize("shown", [True, None, False])
def test_lines_appear_while_the_caller_is_busy(capsys, monkeypatch, shown):
    for name in ("_LINE_EVERY", "_UNASKED_LINE_EVERY"):
        monkeypatch.setattr(progress, name, 0.001)
    printed = ""
    with progress.during("compiling", shown):
        for _ in range(20 if shown is False else 5000):
            time.sleep(0.002)
            if "compiling" in (printed := capsys.readouterr().err):
                break
    assert ("compiling" in printed) == (shown is not False)


def test_a_watcher_abandons_a_call_whose_tasks_have_not_ended():
    may_end, begun = threading.Event(), []

    def work(tasks):
        for task in tasks:
            begun.append(task)
            may_end.wait(60)

    def watcher(share):
        raise KeyboardInterrupt

    try:
        with pytest.raises(KeyboardInterrupt):
            threads.share(work, range(1000), watcher)
        assert len(begun) <= threads.cores()
    finally:
        may_end.set()
