"""A job resumes only with the functions that it began with."""

import shutil

import jax
import jax.numpy as jnp
import pytest
import xarray as xr
from folders import DATA
from tiers import long

import jaxgraphs as jg

pytestmark = pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")

TREES = jg.Trees(256, jg.weights.growing_network(2.2))
PACE = {"burn_in": 0, "spacing": 64}


def above(least):
    def hubs(graph):
        return (graph.degrees > least).sum()

    return hubs


def of_size(size):
    """Return a function that is 0 on every trial graph, so only its program shows `size`."""

    def hubs(graph):
        return (graph.degrees == size).sum() * (graph.degrees == 200).sum()

    return hubs


def measured(key, function, draws=4, **saving):
    return jg.sample(key, TREES, 8, draws, [function], **saving)


def as_term(key, function, draws=4, **saving):
    return jg.sample(key, jg.Trees(256, terms={function: 1}), 8, draws, "leaves", **PACE, **saving)


def scanned(key, function, **saving):
    return jg.scan(key, lambda x: TREES, {"x": [1]}, 8, 2, [function], **saving)


def averaged(key, function, **saving):
    options = {"measure": [function], "effort": 0.02, **saving}
    return jg.rare.distribution(key, jg.Trees(256), "leaves", low=94, high=96, **options)


@pytest.mark.slow
@pytest.mark.parametrize("job", [measured, as_term, scanned, long(averaged)])
@pytest.mark.parametrize("pair", [(above(40), above(150)), (of_size(20), of_size(21))])
def test_another_function_of_the_same_name_is_refused(key, tmp_path, job, pair):
    first = job(key, pair[0], out=tmp_path / "out.nc")
    with pytest.raises(ValueError, match="changed"):
        job(key, pair[1], out=tmp_path / "out.nc", resume=True)
    xr.testing.assert_equal(job(key, pair[0], out=tmp_path / "out.nc", resume=True), first)


def by_another_program(least):
    def hubs(graph):
        return jnp.where(graph.degrees > least, 1, 0).sum()

    return hubs


@pytest.mark.filterwarnings("ignore:The job began under JAX")
def test_under_another_jax_version_the_values_decide(key, tmp_path, monkeypatch):
    saving = {"out": tmp_path / "out.nc", "resume": True}
    measured(key, above(40), **saving)
    with pytest.raises(ValueError, match="'hubs', or a value that it reads, has changed"):
        measured(key, by_another_program(40), 8, **saving)
    monkeypatch.setattr(jax, "__version__", "0.0.1")
    with pytest.raises(ValueError, match="has changed"):
        measured(key, by_another_program(150), 8, **saving)
    resumed = measured(key, by_another_program(40), 8, **saving)
    xr.testing.assert_equal(resumed, measured(key, above(40), 8))


@pytest.mark.parametrize("name", ["hubs-format-3.nc", "hubs-programs-format-3.nc"])
def test_a_stored_run_resumes_with_its_own_function_alone(key, tmp_path, name):
    """The first file has no record of the program. The second fails if a digest changes."""
    saving = {"out": shutil.copy(DATA / name, tmp_path), "resume": True}
    with pytest.raises(ValueError, match="'hubs', or a value that it reads, has changed"):
        measured(key, above(150), 8, **saving)
    resumed = measured(key, above(40), 8, **saving)
    xr.testing.assert_equal(resumed, measured(key, above(40), 8))
