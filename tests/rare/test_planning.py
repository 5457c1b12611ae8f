"""A search shows how far it has got, and can be cut short and taken up again."""

import functools
import itertools
import math
import re
import shutil

import numpy as np
import pytest
import rare_laws
import xarray as xr
from hard_cases import warned

import jaxgraphs as jg
from jaxgraphs.chains import progress
from jaxgraphs.chains.job import JointJob
from jaxgraphs.rare import initialisation


@pytest.fixture
def late_after(monkeypatch):
    """In place of a clock: the time is up after so many ticks."""

    def set_up(count, tick=JointJob.tick):
        ticks = itertools.count()

        def ticking(job):
            job.deadline = -math.inf if next(ticks) >= count else math.inf
            tick(job)

        monkeypatch.setattr(JointJob, "tick", ticking)

    return set_up


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")
def test_every_result_on_the_way_is_honest_and_the_last_is_as_if_unbroken(
    key, tmp_path, late_after
):
    job = functools.partial(jg.rare.distribution, key, jg.Trees(40), "leaves", error=0.08)
    whole, exact, out, counts = job(), rare_laws.leaves(40), tmp_path / "law.nc", []
    assert whole.attrs["windows"] > 1
    while not counts or (tmp_path / "law.nc.checkpoint").exists():
        late_after(11)
        law = job(out=out, resume=True, max_time=1e6)
        xr.testing.assert_equal(jg.io.load(out).dataset, law)
        assert ("--resume" in law.attrs["warnings"]) == law.attrs["cut_short"]
        assert not np.isfinite(law["log10_error"][law["status"] != "ok"]).any()
        counts.append((law["status"] == "ok").sum().item())
        if counts[-1] > 10:
            rare_laws.assert_matches(law, exact)
    assert counts[0] == 0 < counts[-2]
    xr.testing.assert_equal(law, whole)
    assert [path.name for path in tmp_path.iterdir()] == ["law.nc"]


@pytest.mark.slow
def test_a_result_that_was_cut_short_needs_its_checkpoint(key, tmp_path):
    job = functools.partial(jg.rare.probability, key, jg.Trees(30), "leaves", at_least=29)
    tail, text = warned(job, max_time=1e-9)
    assert tail.status == "not reached" and "max_time ended the search while it still" in text
    warned(job, max_time=1e-9, out=tmp_path / "tail.nc")
    shutil.rmtree(tmp_path / "tail.nc.checkpoint")
    with pytest.raises(ValueError, match="checkpoint is gone"):
        job(out=tmp_path / "tail.nc", resume=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")
def test_the_time_limit_holds_while_the_windows_are_initialised(key, tmp_path, monkeypatch):
    def late(search, *arguments, carry=initialisation.carry):
        search.job.deadline = -math.inf
        carry(search, *arguments)

    monkeypatch.setattr(initialisation, "carry", late)
    saving = {"out": tmp_path / "law.nc", "resume": True}
    first, second = (jg.rare.distribution(key, jg.Trees(40), "leaves", **saving) for _ in range(2))
    one_sweep = 32 * (2048 + 96)
    assert second.attrs["cut_short"] and second.attrs["moves"] - first.attrs["moves"] == one_sweep


@pytest.mark.slow
def test_progress_shows_depth_error_and_time_left(key, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LINE_EVERY", 0.005)
    jg.rare.distribution(key, jg.Trees(30), "leaves", error=0.04, progress=True)
    shown = capsys.readouterr().err
    assert re.search(r"exploring: .* down to about 1e-\d", shown)
    errors = re.findall(r"down to 1e-40, error (\S+) decades, .* about \d+ s left", shown)
    assert 0.04 <= float(errors[-1]) < float(errors[0])
