"""A job's state comes back from its checkpoint as it was."""

import functools
import io
import shutil

import jax
import numpy as np
import pytest
import rare_laws
import xarray as xr
from folders import DATA

import jaxgraphs as jg
from jaxgraphs.backend.hosts import archive, unarchive
from jaxgraphs.chains import migrations
from jaxgraphs.chains.job import Job
from jaxgraphs.chains.pilot import PilotState
from jaxgraphs.chains.warmup import WarmUpResult
from jaxgraphs.io.storage.records import SavedGraphs
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.rare.state import SearchState
from jaxgraphs.workflows.fit_weights.descent import FitState
from jaxgraphs.workflows.sample.state import RunState, Totals, Walk

pytestmark = pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")

CHAINS = SavedGraphs(np.array([[[0, 1]]], np.int32), np.array([[1, 1]], np.int32))
KINDS = {
    "sample": RunState,
    "pilot": PilotState,
    "rare": SearchState,
    "phases": SearchState,
    "fit": FitState,
}
UPGRADES = {
    "pilot": functools.partial(migrations.of_pilot, spec_of(jg.Trees(20))),
    "rare": migrations.of_search,
    "phases": migrations.of_search,
    "fit": functools.partial(migrations.of_fit, spec_of(jg.Trees(20))),
}


def through_a_file(record):
    return unarchive(io.BytesIO(archive(record.stored())))


def test_numbers_and_text_come_back_as_pythons_own():
    walk = Walk(2**60, np.zeros(1), WarmUpResult(3, 4, False), starts="")
    totals = Totals(np.array([[True]]), {"degree_distribution": np.ones((1, 2))})
    found = RunState.restored(through_a_file(RunState(CHAINS, totals, walk)))
    assert repr(found) == repr(RunState(CHAINS, totals, walk))
    assert RunState.restored(through_a_file(RunState(CHAINS))).walk is None


@pytest.mark.parametrize("name", KINDS)
def test_every_array_of_format_1_is_kept_under_its_name(name):
    (file,) = DATA.glob(f"{name}-unfinished-1.*.checkpoint/state.npz")
    stored = unarchive(file, without=("header",))
    assert KINDS[name].is_in(stored)
    upgraded = UPGRADES.get(name, dict)(stored)
    again = through_a_file(KINDS[name].restored(upgraded))
    # A search that has finished exploring needs no counts of that, and its old stage ends.
    kept = {field: stored[field] for field in stored.keys() - {"sides_done", "idle", "left"}}
    unbegun = {field for field in kept if field.endswith(f"_{stored.get('stage')}")} - set(again)
    assert not any(np.any(stored[field]) for field in unbegun if field.startswith("visits"))
    np.testing.assert_equal(
        *({f: each[f] for f in kept.keys() - unbegun} for each in (again, kept))
    )
    np.testing.assert_equal(UPGRADES.get(name, dict)(again), again)


def _two_phases(n):
    return (n == 1) + (n == 2) * 1.0 + (n == 19) * 9.5 + 1e-9


JOBS = {
    "fit": lambda key, **saving: (
        jg.fit_weights(key, jg.Trees(20), [0, 4, 2, 2, 1], chains=8, effort=0.02, **saving)._dataset
    ),
    "pilot": lambda key, **saving: jg.sample(
        key, jg.Trees(20), 7, 4, "leaves", start="star", move="leaf", **saving
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_a_job_of_format_1_ends_as_if_it_had_not_stopped(tmp_path, monkeypatch, name):
    (folder,) = DATA.glob(f"{name}-unfinished-1.*.checkpoint")
    shutil.copytree(folder, tmp_path / "out.checkpoint")
    key, ticks, tick = jax.random.key(3), [], Job.tick
    monkeypatch.setattr(Job, "tick", lambda job: ticks.append(job.is_saved) or tick(job))
    resumed = JOBS[name](key, out=tmp_path / "out", resume=True)
    monkeypatch.setattr(migrations, "is_legacy", lambda *_: True)  # the burn-in of that release
    xr.testing.assert_allclose(resumed, JOBS[name](key))
    assert ticks.count(True) < ticks.count(False), "it began again"


@pytest.mark.slow
def test_a_search_of_format_1_goes_on_with_its_phases(tmp_path):
    shutil.copytree(DATA / "phases-unfinished-1.nc.checkpoint", tmp_path / "out.checkpoint")
    stored = unarchive(tmp_path / "out.checkpoint" / "state.npz")
    options = {"at_least": 19, "effort": 0.01, "out": tmp_path / "out", "resume": True}
    star = jg.rare.probability(
        jax.random.key(3), jg.Trees(20, _two_phases), "max_degree", **options
    )
    assert abs(star.log10 - rare_laws.max_degree(20, _two_phases)[19]) < 4 * star.log10_error < 0.3
    assert (star.dataset["typical_edges"] == stored["typical_edges"][0]).all()


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_search_goes_on_with_its_tallies(key, tmp_path, version):
    for stored in DATA.glob(f"leaves-unfinished-{version}.nc*"):
        (shutil.copytree if stored.is_dir() else shutil.copy)(stored, tmp_path / stored.name)
    options = {"out": tmp_path / f"leaves-unfinished-{version}.nc", "resume": True}
    job = functools.partial(jg.rare.distribution, key, jg.Trees(40), "leaves", **options)
    # A new search would have no error yet.
    assert (job(max_time=1e-9)["status"] == "ok").any()
    assert rare_laws.assert_matches(job(), rare_laws.leaves(40)) == list(range(2, 40))


def test_a_state_that_lacks_a_field_is_refused(tmp_path):
    with Job("fit", {}, tmp_path / "out", False) as job:
        job.keep(lambda: PilotState(1, None, np.zeros(2, int), CHAINS))
        job.save()
    with Job("fit", {}, tmp_path / "out", True) as job:
        assert job.recovered(RunState) is None
        with pytest.raises(ValueError, match="damaged.*spacing"):
            job.recovered(PilotState)
