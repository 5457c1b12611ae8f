import functools
import math
import shutil

import jax
import laws
import numpy as np
import pytest
import xarray as xr
from folders import DATA
from tiers import long

import jaxgraphs as jg
from jaxgraphs.chains import migrations

pytestmark = pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")


def growing(beta, nodes=6):
    return jg.Trees(nodes, jg.weights.growing_network(beta))


def _heavier_leaves(share):
    if share < 0:
        raise ValueError("The share cannot be negative.")
    return lambda n: (n > 0) * (1 + (share + share**2) * (n == 1))


# The value, the family, its law, the observable, and the method.
CASES = {
    "beta": (2.5, lambda x: growing(x), lambda x: laws.trees(6, laws.growing(x)), "leaves", "auto"),
    "an edge": (
        0.0,
        lambda x: jg.Trees(6, _heavier_leaves(x)),
        lambda x: laws.trees(6, lambda n: 1 + (x + x**2) * (n == 1)),
        "max_degree",
        "auto",
    ),
    "beta by chains": (
        2.2,
        lambda x: growing(x),
        lambda x: laws.trees(6, laws.growing(x)),
        "leaves",
        "metropolis",
    ),
    "a term at zero": (
        0.0,
        lambda x: jg.SimpleGraphs(6, 7, terms={"triangles": 2 * x}),
        lambda x: laws.tilted(laws.simple(6, 7, laws.uniform), 6, {"triangles": 2 * x}),
        "triangles",
        "auto",
    ),
    "a decay": (
        0.7,
        lambda x: jg.SimpleGraphs(5, 6, terms={f"gwesp:{x}": 1}),
        lambda x: laws.tilted(
            laws.simple(5, 6, laws.uniform), 5, {functools.partial(laws.gwesp, decay=x): 1}
        ),
        "triangles",
        "auto",
    ),
    "fugacity": (
        0.6,
        lambda x: jg.SimpleGraphs(5, fugacity=x),
        lambda x: laws.fluctuating(5, 10, x, [laws.uniform], True),
        "links",
        "auto",
    ),
    "link weights": (
        0.5,
        lambda x: jg.SimpleGraphs(6, 5, link_log_weight=lambda m, n: x * (m == n)),
        lambda x: laws.simple(6, 5, laws.uniform, link_weight=lambda m, n: math.exp(x * (m == n))),
        "max_degree",
        "auto",
    ),
    "out-degrees": (
        2.0,
        lambda x: jg.DirectedGraphs(3, 4, in_weights=[1, 1, 1], out_weights=[1, x, 1, 1]),
        lambda x: laws.directed(
            3, 4, laws.tabled({0: 1, 1: 1, 2: 1}), laws.tabled({0: 1, 1: x, 2: 1, 3: 1})
        ),
        "double_links",
        "auto",
    ),
    "columns": (
        2.0,
        lambda x: jg.BipartiteGraphs((2, 4), 4, column_weights=[1, x, 1]),
        lambda x: laws.two_mode((2, 4), 4, laws.uniform, laws.tabled({0: 1, 1: x, 2: 1})),
        "leaves",
        "auto",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", [*list(CASES)[:2], *map(long, list(CASES)[2:])])
def test_means_and_slopes_are_those_of_enumeration(key, case):
    value, family, law, name, method = CASES[case]
    table = jg.scan(key, family, {"x": [value]}, 2048, 32, name, method=method)
    nodes, found = family(value).nodes, table.squeeze()
    below, mean, above = (
        laws.mean(law(value + step), lambda graph: laws.OBSERVABLES[name](graph, nodes))
        for step in (-1e-4, 0, 1e-4)
    )
    slope = (above - below) / 2e-4
    assert abs(found["mean"] - mean) < 4 * found["error"]
    assert abs(found["slope"] - slope) < 4 * found["slope_error"]
    assert abs(found["slope"] - 1.2 * slope) > 4 * found["slope_error"]


@pytest.mark.long
def test_points_share_their_compilation(key, caplog):
    jg.scan(key, growing, {"beta": [3.0]}, 2048, 32, "leaves")
    with jax.log_compiles():
        jg.scan(key, growing, {"beta": [2.4, 2.6]}, 2048, 32, "leaves")
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(0)
        assert "Compiling" in caplog.text


@pytest.mark.slow
def test_an_impossible_point_is_marked_and_the_rest_do_not_depend_on_the_grid(key, tmp_path):
    measure = ["leaves", "degree_distribution"]
    grid = {"nodes": [6, 1], "beta": [1.5, 2.5]}
    with pytest.warns(jg.SamplingWarning, match="is impossible"):
        table = jg.scan(key, growing, grid, 2048, 32, measure, out=tmp_path / "scan.nc")
    assert table["possible"].values.tolist() == [[False, True], [False, False]]
    assert (table["mean"].notnull() == table["possible"]).all()
    assert "beta" in table["warnings"].sel(nodes=6, beta=1.5).item()
    assert table["parameter"].values.tolist() == ["beta"]
    point = table.sel(nodes=[6], beta=[2.5])
    assert 6 * point["degree_distribution_mean"].sel(degree=1).item() == pytest.approx(
        point["mean"].item()
    )
    alone = jg.scan(key, growing, {"beta": [2.5], "nodes": [6]}, 2048, 32, measure)
    xr.testing.assert_equal(alone.transpose("nodes", "beta", ...), point)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "scan.nc"), table)
    with pytest.raises(ValueError, match="xarray"):
        jg.io.load(tmp_path / "scan.nc")
    with pytest.raises(ValueError, match="have changed"):
        again = {"out": tmp_path / "scan.nc", "resume": True}
        jg.scan(
            key, lambda nodes, beta: growing(beta + 0.1, nodes), grid, 2048, 32, measure, **again
        )


def stored_scan(key, **saving):
    with pytest.warns(jg.SamplingWarning, match="[Ii]mpossible|rare graphs"):
        return jg.scan(key, growing, {"beta": [2.5, 1.0, 3.0]}, 64, 8, "leaves", **saving)


@pytest.mark.slow
def test_a_stored_checkpoint_still_resumes(key, tmp_path, recovered, monkeypatch):
    """It was stopped in the middle of its last point."""
    shutil.copytree(DATA / "grid-unfinished-3.nc.checkpoint", tmp_path / "out.checkpoint")
    resumed = stored_scan(key, out=tmp_path / "out", resume=True)
    assert recovered == ["ScanState", "RunState"]
    # A stored warning keeps the opening words of the release that wrote it.
    reworded = resumed["warnings"].str.replace(
        "^Impossible:", "This point is impossible, and was skipped."
    )
    monkeypatch.setattr(migrations, "is_legacy", lambda *_: True)  # the burn-in of that release
    xr.testing.assert_allclose(resumed.assign(warnings=reworded), stored_scan(key))


@pytest.mark.slow
def test_the_slope_includes_a_parameter_inside_the_observable(key):
    def exact(x):
        gwesp = functools.partial(laws.gwesp, decay=x)
        law = laws.tilted(laws.simple(5, 6, laws.uniform), 5, {gwesp: 1})
        return laws.mean(law, lambda graph: gwesp(graph, 5))

    slope = (exact(0.7001) - exact(0.6999)) / 2e-4
    assert slope == pytest.approx(4.028, abs=1e-3)
    with pytest.warns(jg.SamplingWarning, match="assortativity is undefined"):
        table = jg.scan(key, CASES["a decay"][1], {"x": [0.7]}, 2048, 32).sel(observable="gwesp")
    assert abs(table["slope"].item() - slope) < 4 * table["slope_error"].item() < 0.05


@pytest.mark.slow
def test_a_jump_in_a_term_has_no_slope(key):
    def family(x):
        return jg.Trees(6, terms={lambda graph: graph.degrees.max() >= x: 0.5})

    with pytest.warns(jg.SamplingWarning, match="smoothly"):
        table = jg.scan(key, family, {"x": [3.0]}, 256, 8, "leaves")
    assert table["slope"].isnull().all() and table["mean"].notnull().all()


@pytest.mark.slow
def test_a_jump_in_the_weights_has_no_slope(key):
    with pytest.warns(jg.SamplingWarning, match="smoothly"):
        table = jg.scan(key, lambda x: growing(3 + (x >= 1)), {"x": [1.0]}, 2048, 32, "leaves")
    assert table["slope"].isnull().all() and table["mean"].notnull().all()


@pytest.mark.parametrize(
    ("family", "grid", "message"),
    [
        (jg.Trees(6), {"beta": [3]}, "function"),
        (growing, {}, "grid"),
        (growing, [3], "grid"),
        (growing, {"gamma": [3]}, "cannot be called"),
        (growing, {"beta": []}, "list"),
        (growing, {"beta": [3, "4"]}, "list"),
        (growing, {"beta": [3, 3]}, "repeated"),
        (growing, {"beta": [np.nan]}, "finite"),
        (growing, {"beta": [0, 1]}, "No point"),
        (lambda mean: growing(mean), {"mean": [3]}, "Rename"),
        (lambda beta: beta, {"beta": [3]}, "ensemble"),
    ],
)
def test_bad_input(key, family, grid, message):
    with pytest.raises(ValueError, match=message):
        jg.scan(key, family, grid)


def test_a_collapse_finds_known_exponents():
    from matplotlib.figure import Figure

    nodes = xr.DataArray([64, 256, 1024], dims="nodes")
    beta = xr.DataArray(np.linspace(2, 3, 41), dims="beta")
    mean = nodes**0.7 * (2 + np.tanh((beta - 2.4) * nodes**0.33))
    table = xr.Dataset(
        {"mean": mean.expand_dims(observable=["x"]), "possible": mean > 0},
        {"nodes": nodes, "beta": beta},
    )
    table = table.assign(error=table["mean"] / 1e3, warnings=xr.where(mean > 0, "", ""))
    ax = jg.plot.collapse(table, "x", Figure().add_subplot())
    assert ax.get_xlabel().endswith("2.4) $N^{0.33}$") and "N^{0.70}" in ax.get_ylabel()
    ax = jg.plot.scan(table, "x", Figure().add_subplot())
    np.testing.assert_array_equal(ax.containers[2][0].get_ydata(), mean[2])
    with pytest.raises(ValueError, match="two or more"):
        jg.plot.collapse(table.sel(nodes=[64]), "x")
