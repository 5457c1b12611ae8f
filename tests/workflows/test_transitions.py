"""First-order transitions, against exact laws."""

import math
import shutil

import hard_laws
import laws
import numpy as np
import pytest
import xarray as xr
from folders import DATA
from hard_cases import warned
from tiers import long

import jaxgraphs as jg
from jaxgraphs.chains import warmup
from jaxgraphs.rare import tunnelling
from jaxgraphs.rare.density_of_states import DensityOfStates

pytestmark = pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")


@pytest.mark.slow
@pytest.mark.parametrize(("nodes", "strength"), [(32, 3.8), long(64, 5)])
def test_each_phase_gets_its_share(key, nodes, strength):
    run = jg.sample(key, jg.Trees(nodes, terms={"degree_moment": strength}), 128, measure="leaves")
    law = nodes * hard_laws.degrees(nodes, nodes - 1, hard_laws.attractive(strength, nodes))
    found, phases = jg.summary(run).sel(observable="leaves"), jg.summary(run, "phases")
    assert abs(found["mean"] - law[1]) < 3 * found["error"] < 1.5
    # Only one node can have more than half of the links.
    assert (
        abs(phases["share"][1] - law[nodes // 2 + 1 :].sum()) < 3 * phases["share_error"][1] < 0.1
    )
    assert run.attrs["crossing_taken"] == (strength < 5)


@pytest.mark.long
def test_a_scan_names_the_points_that_have_two_phases(key):
    def family(tenths):
        return jg.Trees(32, terms={"degree_moment": tenths / 10})

    table = jg.scan(key, family, {"tenths": [5, 38]}, 128, measure="leaves")
    assert ["two phases" in phase for phase in table["phase"].values] == [False, True]


@pytest.mark.long
def test_a_transition_is_crossed_although_the_degrees_have_a_gap(key):
    without_two = {n: 1 / math.factorial(n - 1) for n in range(1, 32) if n != 2}
    run = jg.sample(
        key, jg.Trees(32, without_two, terms={"degree_moment": 3.3}), 128, measure="leaves"
    )
    weight = hard_laws.attractive(3.3, 32)
    exact, with_two = (
        hard_laws.tree_leaves(32, w) for w in (lambda n: weight(n) * (n != 2), weight)
    )
    found = jg.summary(run).sel(observable="leaves")
    assert abs(found["mean"] - exact) < 3 * found["error"] < 1 < abs(found["mean"] - with_two)
    assert run.attrs["crossing_taken"]


def stardom(graph):
    return 1e6 * (graph.degrees.max() > 32) + graph.degrees[0]


@pytest.mark.long
def test_a_phase_that_no_draw_is_of_joins_the_error(key):
    run = jg.sample(key, jg.Trees(64, terms={"degree_moment": 4.2}), 32, measure=stardom)
    share = 64 * hard_laws.degrees(64, 63, hard_laws.attractive(4.2, 64))[33:].sum()
    found = jg.summary(run)
    assert run["stardom"].max() < 32
    assert 1e6 * share < found["error"] < 4e6 * share


@pytest.mark.long
def test_a_transition_in_the_number_of_links(key):
    capped = {n: laws.uniform(n) for n in range(9)}
    ensemble = jg.Multigraphs(12, None, capped, fugacity=1e-3, terms={"degree_moment": 4.5})
    law = hard_laws.two_star_links(12, 1e-3, 4.5, 8)
    assert 0.1 < law[:20].sum() < 0.9
    run = jg.sample(key, ensemble, 64, measure="links")
    found = jg.summary(run)
    assert abs(found["mean"] - law @ np.arange(len(law))) < 3 * found["error"] < 4
    assert run.attrs["crossed_by"] == "links"


@pytest.mark.long
def test_a_stored_crossing_goes_on_as_it_began(key, tmp_path):
    run, ensemble, _ = jg.io.load(copy := shutil.copy(DATA / "crossed-format-2.nc", tmp_path))
    longer = jg.sample(key, ensemble, 64, 30, "leaves", out=copy, resume=True)
    xr.testing.assert_equal(longer["leaves"][:, :4], run["leaves"])
    is_star = longer["leaves"].values[:, 3:] > 24
    assert (is_star.any(axis=1) & ~is_star.all(axis=1)).mean() > 0.8
    shutil.copytree(DATA / "crossed-unfinished-2.nc.checkpoint", tmp_path / "b.nc.checkpoint")
    resumed = jg.sample(key, ensemble, 64, 30, "leaves", out=tmp_path / "b.nc", resume=True)
    xr.testing.assert_equal(resumed["leaves"], longer["leaves"])


@pytest.mark.long
def test_a_valley_too_wide_to_cross_is_not_tried(key):
    ensemble = jg.SimpleGraphs(50, fugacity=0.05, terms={"triangles": 0.2})
    run, text = warned(jg.sample, key, ensemble, 16, measure="links")
    assert 'summary(run, "phases")' in text
    phases = jg.summary(run, "phases")
    assert phases["share"].isnull().all() and phases.sizes["phase"] == 2
    assert phases["mean"].min() < 80 and phases["mean"].max() > 1200


@pytest.mark.long
@pytest.mark.parametrize(
    ("log_probability", "windows"), [([0.0, 0.0], 2), ([-50.0, 0.0], 0)], ids=["flat", "trapping"]
)
def test_a_bias_that_does_not_join_the_phases_is_given_up_at_once(
    key, monkeypatch, log_probability, windows
):
    """A flat bias gets one window for each of two scalars. One that traps chains gets none."""
    density = DensityOfStates(np.array([32.5], np.float32), np.array(log_probability))
    useless = tunnelling.MulticanonicalBias(density, 2**15)
    observe, biased_windows = warmup._observe, []

    def counted(driver, *arguments):
        if driver.kernel.wrappers:
            biased_windows.append(driver.kernel)
        return observe(driver, *arguments)

    monkeypatch.setattr(tunnelling, "learn", lambda *_: useless)
    monkeypatch.setattr(warmup, "_observe", counted)
    _, text = warned(jg.sample, key, jg.Trees(64, terms={"degree_moment": 5}), 16, measure="leaves")
    assert "not mixed" in text
    assert len(biased_windows) == windows
