"""Whole jobs on ensembles with terms or a fugacity."""

import json
import math
import shutil

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from cases import GROWING
from folders import DATA
from hard_cases import warned
from scipy import stats

import jaxgraphs as jg
from jaxgraphs import cli
from jaxgraphs.plot import pages

pytestmark = pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")


def assert_means(run, **exact):
    for name, value in exact.items():
        found = jg.summary(run).sel(observable=name)
        assert abs(found["mean"] - value) < 4 * found["error"] < 0.04 * value


@pytest.mark.long
def test_the_enumerated_means_of_seven_nodes(key):
    run = jg.sample(key, jg.SimpleGraphs(7, 9, terms={"triangles": 0.7}), measure="triangles")
    assert_means(run, triangles=3.1057178)
    ensemble = jg.SimpleGraphs(7, fugacity=0.5, terms={"triangles": 0.4})
    run = jg.sample(key, ensemble, 2048, measure=["links", "triangles"])
    assert_means(run, links=8.9723170, triangles=3.5871274)


@pytest.mark.long
def test_a_large_sparse_graph_forgets_its_far_starts(key):
    p = 2 / 600
    ensemble = jg.SimpleGraphs(600, fugacity=p / (1 - p))
    run = jg.sample(key, ensemble, 64, measure=["links", "leaves"], method="metropolis")
    assert_means(run, links=p * math.comb(600, 2), leaves=600 * stats.binom.pmf(1, 599, p))
    assert "the fewest links" in run.attrs["starts"] and "crossed_by" not in run.attrs


@pytest.mark.long
def test_a_run_that_presses_against_its_arrays_says_so(key):
    tight = jg.Multigraphs(20, fugacity=0.1, max_links=24)
    assert "press against" in warned(jg.sample, key, tight, 64, measure="leaves")[1]
    options = {"at_least": 8, "effort": 0.1}
    assert "press against" in warned(jg.rare.probability, key, tight, "max_degree", **options)[1]
    endless = jg.Multigraphs(20, None, GROWING, fugacity=1e-3, max_links=24)
    assert "no finite sum" in warned(jg.sample, key, endless, 64, measure="leaves")[1]


@pytest.mark.long
def test_rare_events_heed_terms_and_fugacity(key):
    ensemble = jg.SimpleGraphs(12, fugacity=0.1, terms={"links": math.log(2)})
    tail = jg.rare.probability(key, ensemble, "links", at_least=50)
    exact = stats.binom.logsf(49, 66, 0.2 / 1.2) / math.log(10)
    assert tail.status == "ok" and abs(tail.log10 - exact) < 4 * tail.log10_error
    assert (jg.observables.links(tail.graphs) >= 50).all()
    assert len(pages.of_law(tail.dataset).axes) == 4


def ratio(graph):
    return jnp.where(graph.degrees.max() > 3, 1 / graph.degrees.max(), jnp.nan)


@pytest.mark.long
def test_a_users_term_is_costed_checked_and_never_forgotten(key, tmp_path):
    out, terms = tmp_path / "run.nc", {ratio: 1.0, "leaves": 0.1}
    run, text = warned(jg.sample, key, jg.Trees(12, terms=terms), 64, out=out)
    assert "The term 'ratio' is undefined" in text and "ratio" in run
    assert jg.summary(run).attrs["cost_note"].startswith("The term 'ratio' is measured afresh")
    loaded = jg.io.load(out).ensemble
    assert repr(loaded).endswith("1 * ratio, 0.1 * leaves)")
    with pytest.raises(ValueError, match="Build the ensemble again"):
        jg.sample(key, loaded, 8)
    for others in ({ratio: 2.0, "leaves": 0.1}, None):
        with pytest.raises(ValueError, match="other settings.*terms"):
            jg.sample(key, jg.Trees(12, terms=others), 64, 20, out=out, resume=True)


@pytest.mark.slow
def test_a_file_of_format_2_opens_and_extends(key, tmp_path):
    run, ensemble, graphs = jg.io.load(copy := shutil.copy(DATA / "open-format-2.nc", tmp_path))
    assert "fugacity 0.3, up to 28 links, uniform, 0.2 * leaves, 0.1 * links" in repr(ensemble)
    assert (graphs.present.sum(axis=1) == run["links"].values[:, -1]).all()
    longer = jg.sample(key, ensemble, 32, 6, "links", out=copy, resume=True)
    xr.testing.assert_equal(longer["links"][:, :4], run["links"])


@pytest.mark.long
def test_the_command(tmp_path, capsys):
    line = "sample --ensemble simple --nodes 16 --fugacity 0.1 --term gwesp:0.5=0.3 --chains 64"
    more = f"--term leaves=-0.2 --json --out {tmp_path}/a.nc --plot {tmp_path}/a.png"
    assert not cli.main([*line.split(), *more.split()])
    found = json.loads(capsys.readouterr().out)
    assert found["fugacity"] == 0.1 and {"links", "gwesp"} <= set(found["observables"])
    run, ensemble, graphs = jg.io.load(tmp_path / "a.nc")
    assert "0.3 * gwesp:0.5, -0.2 * leaves" in repr(ensemble)
    np.testing.assert_allclose(jg.observables.gwesp(0.5)(graphs), run["gwesp"][:, -1], 1e-6)


def test_what_has_no_theory_or_exact_draws_is_refused(key):
    for ensemble in (jg.Trees(9, terms={"leaves": 1}), jg.Multigraphs(9, fugacity=0.1)):
        for job in (jg.theory.phase, jg.theory.degree_distribution, lambda e: jg.draw(key, e)):
            with pytest.raises(ValueError, match="terms or a fugacity"):
                job(ensemble)
    with pytest.raises(ValueError, match="fixed number of links"):
        jg.fit_weights(key, ensemble, [0, 0.5, 0.5])
