from unittest import mock

import laws
import numpy as np
import pytest
import xarray as xr

import jaxgraphs as jg
from jaxgraphs.backend import bits
from jaxgraphs.backend.fused import compiler
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.workflows.sample import recording
from jaxgraphs.workflows.sample.recording import Recorder

TREES = jg.Trees(100)


@pytest.mark.slow
def test_uniform_trees_have_the_known_mean_distance(key):
    for options in ({}, {"method": "metropolis"}, {"start": "path"}):
        run = jg.sample(key, TREES, 512, 6, ["mean_distance"], **options)
        found = jg.summary(run).sel(observable="mean_distance")
        assert abs(found["mean"] - 11.3231926) < 3.5 * found["error"] < 0.15
        assert found["ess"] > 1500
        assert found["r_hat"] < 1.1
        assert not found.attrs["warnings"]


@pytest.mark.slow
def test_errors_cover_the_truth_on_correlated_chains(key):
    with pytest.warns(jg.SamplingWarning, match="not mixed"):
        run = jg.sample(key, TREES, 6400, 8, "mean_distance", move="leaf", burn_in=0, spacing=50)
    groups = [jg.summary(run.isel(chain=slice(start, None, 100))) for start in range(100)]
    scores = [float((group["mean"][0] - 11.3231926) / group["error"][0]) for group in groups]
    assert np.std(scores) == pytest.approx(1, abs=0.25)


def test_simple_graphs_by_default(key):
    ensemble = jg.SimpleGraphs(6, 6, jg.weights.growing_network(3))
    run = jg.sample(
        key,
        ensemble,
        2000,
        10,
        {"connected": lambda g: jg.observables.components(g) == 1, "t": "triangles"},
    )
    found = jg.summary(run)
    assert (abs(found["mean"] - [0.9823298, 0.7960774]) < 3.5 * found["error"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("start", ["star", "path"])
def test_a_run_too_short_to_mix_says_so(key, start):
    with pytest.warns(jg.SamplingWarning, match="not mixed"):
        jg.sample(key, jg.Trees(2000), 16, 6, "mean_distance", start=start, burn_in=0, spacing=500)


def test_a_constant_trace_gives_a_warning_and_no_ess(key):
    with pytest.warns(jg.SamplingWarning, match="never varied"):
        run = jg.sample(key, TREES, 16, 6, "leaves", move="swap", start=jg.draw(key, TREES))
    assert np.isnan(jg.summary(run)["ess"]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")
@pytest.mark.parametrize(
    "ensemble", [jg.Trees(2), jg.Multigraphs(1, 1), jg.SimpleGraphs(2, 1)], ids=repr
)
def test_the_smallest_ensembles(key, ensemble):
    run = jg.sample(key, ensemble, 2, 1, "max_degree", method="metropolis")
    assert (run["max_degree"] == 2 // ensemble.nodes).all()


def test_the_summary_names_the_phase_that_results(key):
    run = jg.sample(key, jg.Trees(100, jg.weights.power_law(3, 1)), 512, 2, ["degree_distribution"])
    assert jg.summary(run).attrs["phase"] == "condensed"
    weights = np.array([0, 1, *(n**-3.0 for n in range(2, 199))])
    exact = weights * laws.omega(weights, 99, 198)[::-1]
    found = run["degree_distribution"].mean("chain").values[:4]
    np.testing.assert_allclose(found, (exact / exact.sum())[:4], atol=0.004)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")
@pytest.mark.parametrize("method", ["exact", "metropolis"])
def test_pieces_schedules_and_extension_change_nothing(key, tmp_path, method):
    def run(draws=5, **options):
        measure = ["leaves", "distance_distribution", "return_probability"]
        return jg.sample(key, jg.Trees(20), 7, draws, measure, method=method, **options)

    whole = run()
    xr.testing.assert_equal(run(piece=2), whole)
    if method == "metropolis":
        xr.testing.assert_equal(run(schedule="lockstep"), whole)
    run(2, out=tmp_path / "run.nc", resume=True)
    xr.testing.assert_identical(run(out=tmp_path / "run.nc", resume=True), whole)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "run.nc"), whole)
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]
    with pytest.raises(ValueError, match="5 draws already"):
        run(3, out=tmp_path / "run.nc", resume=True)


def test_resuming_with_other_settings_names_the_difference(key, tmp_path):
    out = tmp_path / "run.nc"
    jg.sample(key, TREES, 4, 1, {"f": lambda g: g.degrees.max()}, out=out)
    before = out.read_bytes()
    with pytest.raises(ValueError, match="exists already"):
        jg.sample(key, TREES, 4, 1, out=out)
    with pytest.raises(ValueError, match="chains was 4 and is now 5"):
        jg.sample(key, TREES, 5, 1, {"f": lambda g: g.degrees.max()}, out=out, resume=True)
    with pytest.raises(ValueError, match="function 'f', or a value that it reads, has changed"):
        jg.sample(key, TREES, 4, 1, {"f": lambda g: g.degrees.min()}, out=out, resume=True)
    assert out.read_bytes() == before


def test_r_hat_is_arvizs():
    from arviz_stats.base import array_stats

    from jaxgraphs.diagnostics.mixing import split_r_hat

    trace = np.random.default_rng(0).poisson(np.arange(3, 9)[:, None], (6, 11)).astype(float)
    assert split_r_hat(trace) == pytest.approx(array_stats.rhat(trace))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": ["girth"]}, "Choose from"),
        ({"measure": [lambda graph: graph.size]}, "failed on one graph"),
        ({"measure": {"chain": "leaves"}}, "cannot be named"),
        ({"move": "swap"}, "ergodic"),
        ({"method": "exact", "start": "path"}, "Exact draws have no"),
        ({"draws": 2**31}, "memory"),
        ({"resume": True}, "out"),
        ({"out": "no/such/folder/run.nc"}, "Cannot write"),
    ],
)
def test_bad_requests(key, options, message):
    with pytest.raises(ValueError, match=message):
        jg.sample(key, TREES, **options)


@pytest.mark.slow
def test_a_rehearsal_compiles_the_measurements_on_a_shallow_graph(key):
    def rehearse(recorder):
        with recorder.precompiling(6):
            pass

    def compiles(recorder, graphs):
        with mock.patch.object(compiler, "load", wraps=compiler.load) as loading:
            recorder._measure(graphs, bits.seed(key), np.arange(6, dtype=np.uint32))
        return loading.called

    for ensemble in (jg.Trees(127), jg.Multigraphs(127, 200)):
        recorder, graphs = (
            Recorder(spec_of(ensemble), ["max_degree"], None),
            jg.draw(key, ensemble, 6),
        )
        rehearse(recorder)
        assert not compiles(recorder, graphs)
    assert compiles(Recorder(spec_of(ensemble), ["leaves"], None), graphs)
    stand_ins = []
    for each in (ensemble, jg.Multigraphs(8192, 8192)):  # the second is too dear to do twice
        recorder = Recorder(spec_of(each), ["max_degree"], None)
        recorder._measure = lambda graphs, *rest: stand_ins.append(graphs)
        rehearse(recorder)
    assert [int(jg.observables.diameter(graphs[0])) for graphs in stand_ins] == [12]


def test_an_observable_may_share_a_name_with_a_part_of_the_state(key):
    run = jg.sample(key, jg.Trees(20), 7, 3, {"overflowed": "leaves", "step": "leaves"})
    np.testing.assert_array_equal(run["overflowed"], run["step"])


@pytest.mark.slow
def test_measuring_in_parts_changes_nothing(key, monkeypatch):
    arguments = (key, jg.Trees(20), 37, 2, ["leaves", "degree_distribution"])
    whole = jg.sample(*arguments)
    monkeypatch.setattr(recording, "_PART_LINKS", 1)
    xr.testing.assert_equal(jg.sample(*arguments), whole)
