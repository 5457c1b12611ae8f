"""What each public plot draws, from small inputs whose right picture is known."""

import itertools

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import zeta

import jaxgraphs as jg
from jaxgraphs.plot import pages
from jaxgraphs.workflows.dimensions.exponents import Dimension

SHARES = np.array([[0, 0.5, 0.3, 0.2], [0, 0.7, 0.1, 0.2]])  # P_n of two chains
BETAS, SIZES = np.linspace(2, 3, 11), np.array([16, 64])


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def run():
    """Two exact draws, in the layout that `sample` returns."""
    variables = {
        "degree_distribution": (("chain", "degree"), SHARES),
        "distance_distribution": (("chain", "distance"), [[0.2, 0.5, 0.3], [0.2, 0.7, 0.1]]),
        "return_probability": (("chain", "draw", "time"), [[[1, 0, 0.5, 0.2]], [[1, 0, 0.3, 0.4]]]),
        "spectral_density": (("chain", "draw", "eigenvalue"), [[[0.2, 0.9]], [[0.4, 0.7]]]),
    }
    axes = {"degree": range(4), "distance": range(3), "time": [0, 1, 2, 4], "eigenvalue": [-0.5, 0]}
    return xr.Dataset(variables, axes, {"method": "exact"})


@pytest.fixture(scope="module")
def table():
    """A scan whose mean is N**0.5 tanh((beta - 2.4) N**0.25), with a warning at its first point."""
    grid = xr.Dataset(coords={"nodes": SIZES, "beta": BETAS})
    mean = grid.nodes**0.5 * np.tanh((grid.beta - 2.4) * grid.nodes**0.25)
    return grid.assign(
        mean=mean.expand_dims(observable=["max_degree"]),
        error=xr.full_like(mean, 0.01).expand_dims(observable=["max_degree"]),
        possible=mean.notnull(),
        warnings=xr.where((grid.nodes == 16) & (grid.beta == 2), "Not mixed.", ""),
    )


def law(nodes):
    """A result of `rare.distribution` whose rate is value / N. Its last value is not reliable."""
    values = nodes * np.array([0.1, 0.2, 0.3])
    columns = {
        "log10_probability": -values / np.log(10),
        "direct_log10_probability": [-0.5, np.nan, np.nan],
        "log10_error": [0.01, 0.02, 0.03],
        "rate": values / nodes,
        "status": ["ok", "ok", "drifting"],
    }
    variables = {name: ("value", column) for name, column in columns.items()}
    return xr.Dataset(variables, {"value": values}, {"nodes": nodes, "observable": "max_degree"})


def assert_points(container, x, y, error):
    line, _, (bars,) = container
    np.testing.assert_allclose(line.get_xydata(), np.column_stack([x, y]), atol=1e-12)
    heights = [top - bottom for (_, bottom), (_, top) in bars.get_segments()]
    np.testing.assert_allclose(np.array(heights) / 2, error, atol=1e-12)


def labels(ax):
    return ax.get_xlabel(), ax.get_ylabel()


def scales(ax):
    return ax.get_xscale(), ax.get_yscale()


def legend(ax):
    return {text.get_text() for text in ax.get_legend().get_texts()}


def test_every_public_plot_has_a_test():
    assert [name for name in jg.plot.__all__ if f"test_{name}" not in globals()] == []


def test_degree_distribution(ax, run):
    assert jg.plot.degree_distribution(run, ax, label="sampled") is ax
    jg.plot.degree_distribution(SHARES, ax)
    for container in ax.containers:
        assert_points(container, [1, 2, 3], [0.6, 0.2, 0.2], [0.1, 0.1, 0])
    assert [container.get_label() for container in ax.containers][::2] == ["sampled"]
    jg.plot.degree_distribution(np.array([0.1, 0.6, 0, 0.3]), ax)
    assert ax.lines[-1].get_xydata().tolist() == [[1, 0.6], [3, 0.3]]
    assert labels(ax) == ("degree $n$", "share of nodes $P_n$") and scales(ax) == ("log", "log")


def test_the_degrees_of_graphs_are_counted(ax):
    jg.plot.degree_distribution(jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3]], 4), ax)
    assert ax.lines[0].get_xydata().tolist() == [[1, 0.75], [3, 0.25]]


def test_distance_distribution(ax, run):
    assert jg.plot.distance_distribution(run, ax) is ax
    assert_points(ax.containers[0], [1, 2], [0.6, 0.2], 0.1)
    assert labels(ax) == ("distance $r$", "share of pairs")


STAR, PATH = [[0, 1], [0, 2], [0, 3]], [[0, 1], [1, 2], [2, 3]]


def test_neighbor_degree_by_degree(ax):
    assert jg.plot.neighbor_degree_by_degree(jg.Graphs.from_edges([STAR, PATH, PATH], 4), ax) is ax
    line, _, (bars,) = ax.containers[0]
    np.testing.assert_allclose(line.get_xydata(), [[1, 7 / 3], [2, 1.5], [3, 1]])
    np.testing.assert_allclose(bars.get_segments()[0][:, 1], [2, 8 / 3])
    assert not len(bars.get_segments()[2])  # only the star has the degree 3
    assert scales(ax) == ("log", "log")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The spread of return_probability")
@pytest.mark.parametrize("ensemble", [jg.GrowingTrees(12, 3), jg.SimpleGraphs(12, 20)], ids=repr)
def test_a_batch_is_drawn_as_its_run_is(key, ensemble):
    names = "distance_distribution neighbor_degree_by_degree return_probability spectral_density"
    run = jg.sample(key, ensemble, 64, 1, names.split())
    for name in names.split():
        sources = run, jg.io.load(run).graphs, jg.io.read(jg.io.load(run).graphs[0])
        of_run, of_batch, of_one = (
            getattr(jg.plot, name)(source, Figure().add_subplot()).lines[0].get_xydata()
            for source in sources
        )
        # On graphs with cycles, the spectral curves have the noise of their probes.
        np.testing.assert_allclose(of_batch, of_run, rtol=1e-5, atol=0.03 * (ensemble.links > 11))
        assert len(of_one) > 1


def test_the_page_of_a_run_shows_the_exact_distances(key):
    trees = jg.Trees(30)
    figure = pages.of_run(jg.sample(key, trees, 32, 2, "distance_distribution"))
    (ax,) = [ax for ax in figure.axes if ax.get_xlabel() == "distance $r$"]
    distances, shares = ax.lines[-1].get_data()
    assert legend(ax) == {"sampled", "exact"}
    np.testing.assert_array_equal(shares, jg.theory.distance_distribution(trees)[distances])


def test_return_probability(ax, run):
    assert jg.plot.return_probability(run, ax) is ax
    assert_points(ax.containers[0], [2, 4], [0.4, 0.3], 0.1)
    assert labels(ax) == ("time $T$", "return probability $P(T)$") and scales(ax) == ("log", "log")


def test_spectral_density(ax, run):
    assert jg.plot.spectral_density(run, ax) is ax
    assert_points(ax.containers[0], [-0.5, 0], [0.3, 0.8], 0.1)
    assert labels(ax) == (r"eigenvalue $\lambda$", r"density $\rho(\lambda)$")


def test_a_curve_that_was_not_measured_is_refused(ax, run):
    with pytest.raises(jg.InputError, match="did not measure spectral_density"):
        jg.plot.spectral_density(run.drop_vars("spectral_density"), ax)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("return_probability", "result of sample"),
        ("rare_distribution", "result of rare.distribution"),
        ("local_slopes", "such as its hausdorff"),
    ],
)
def test_an_input_of_the_wrong_kind_is_refused(ax, name, remedy):
    with pytest.raises(jg.InputError, match=remedy):
        getattr(jg.plot, name)(3.0, ax)


def test_rare_distribution(ax):
    assert jg.plot.rare_distribution(law(10), ax) is ax
    assert_points(ax.containers[0], [1, 2], -np.array([1, 2]) / np.log(10), [0.01, 0.02])
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    np.testing.assert_allclose(lines["direct sampling"], [[1, -0.5], [2, np.nan], [3, np.nan]])
    np.testing.assert_allclose(lines["not reliable"], [[3, -3 / np.log(10)]])
    assert legend(ax) == {"direct sampling", "biased sampling", "not reliable"}
    assert labels(ax) == ("max degree", r"$\log_{10}$ of the probability")


def test_a_name_is_no_formula_but_a_later_label_may_be(ax):
    jg.plot.rare_distribution(law(10).assign_attrs(observable="$^$"), ax)
    ax.figure.draw_without_rendering()  # which would fail to parse the name as a formula
    assert ax.xaxis.label.get_parse_math()


def test_rate_function(ax):
    assert jg.plot.rate_function([law(20), law(10)], ax) is ax
    assert [line.get_label() for line in ax.lines] == ["N = 10", "N = 20"]
    for line in ax.lines:
        np.testing.assert_allclose(line.get_xydata(), [[0.1, 0.1], [0.2, 0.2], [0.3, np.nan]])
    band, _, agreement = (each.get_paths()[0].get_extents() for each in ax.collections)
    np.testing.assert_allclose(band.intervaly, [0.1, 0.2] + np.log(10) * np.array([-0.001, 0.002]))
    np.testing.assert_allclose(agreement.intervalx, [0.1, 0.2])
    assert ax.get_xlabel() == "max degree / N"


@pytest.mark.parametrize(("value", "bands"), [(2.0, [[[64, 1.9], [256, 2.1]]]), (np.nan, [])])
def test_local_slopes(ax, value, bands):
    local = np.array([[32, 128], [1.7, 1.95], [0.02, 0.04]])
    assert jg.plot.local_slopes(Dimension(value, 0.1, True, "nodes", (64, 256), *local), ax) is ax
    assert_points(ax.containers[0], *local)
    drawn = [each.get_paths()[0].get_extents().get_points() for each in ax.collections[1:]]
    np.testing.assert_allclose(drawn, bands)
    assert labels(ax) == ("nodes", "local dimension") and scales(ax) == ("log", "linear")
    assert legend(ax) == {"local slope"} | ({"fit: 2.000 ± 0.100"} if bands else set())


def test_phase_diagram(ax):
    assert jg.plot.phase_diagram(ax, color="C2") is ax
    border, dot = ax.lines
    for beta, alpha in (line.get_data() for line in (border, dot)):
        np.testing.assert_allclose(alpha, 1 + zeta(beta - 1.0) - 2 * zeta(beta * 1.0))
    assert dot.get_xdata().tolist() == [3] and border.get_color() == "C2"
    assert "scale-free" in [text.get_text() for text in ax.texts]
    heights = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert heights["generic"] < heights["condensed"]
    assert labels(ax) == (r"exponent $\beta$", r"leaf weight $\alpha$")


def test_scan(ax, table):
    assert jg.plot.scan(table, "max_degree", ax) is ax
    for container, means in zip(ax.containers, table["mean"].values[0], strict=True):
        assert_points(container, BETAS, means, 0.01)
    crosses = [xy for line in ax.lines if line.get_marker() == "x" for xy in line.get_xydata()]
    np.testing.assert_allclose(crosses, [[2, 4 * np.tanh(-0.8)]])
    assert legend(ax) == {"$N$ = 16", "$N$ = 64", "has a warning"}
    assert labels(ax) == (r"$\beta$", "max degree")


def test_a_scan_along_the_size_has_a_logarithmic_axis(ax, table):
    jg.plot.scan(table.sel(beta=[3]), "max_degree", ax)
    assert_points(ax.containers[0], SIZES, table["mean"].values[0, :, -1], 0.01)
    assert ax.get_xlabel() == "$N$" and scales(ax) == ("log", "linear")


def test_collapse(ax, table):
    assert jg.plot.collapse(table, "max_degree", ax, critical=2.4, exponents=(0.25, 0.5)) is ax
    for container, nodes in zip(ax.containers, SIZES, strict=True):
        scaled = (BETAS - 2.4) * nodes**0.25
        assert_points(container, scaled, np.tanh(scaled), 0.01 / nodes**0.5)
    assert labels(ax) == (r"($\beta$ $-$ 2.4) $N^{0.25}$", "max degree / $N^{0.50}$")


@pytest.mark.parametrize("edges", [[[0, 1], [0, 2], [0, 3], [3, 4]], [[0, 1], [0, 2], [3, 4]]])
def test_graph(ax, edges):
    assert jg.plot.graph(jg.Graphs.from_edges(edges, 5), ax) is ax
    links, nodes = ax.collections
    places = np.asarray(nodes.get_offsets())
    assert len(np.unique(places, axis=0)) == 5
    np.testing.assert_array_equal(links.get_segments(), places[np.array(edges)])
    degrees = np.bincount(np.ravel(edges))
    np.testing.assert_array_equal(
        *(np.argsort(x, stable=True) for x in (nodes.get_sizes(), degrees))
    )


def drawn(network, ax):
    """Draw a networkx graph, and return the positions of its nodes."""
    network = nx.convert_node_labels_to_integers(network)
    jg.plot.graph(jg.Graphs.from_edges(list(network.edges), len(network)), ax)
    return np.asarray(ax.collections[1].get_offsets())


def test_a_large_graph_shows_its_communities(ax):
    places = drawn(nx.planted_partition_graph(2, 300, 0.05, 0.001, seed=0), ax).reshape(2, 300, 2)
    apart = np.linalg.norm(np.diff(places.mean(1), axis=0))
    assert apart > 3 * np.linalg.norm(places.std(1), axis=1).max()


def test_hubs_are_on_top_and_their_leaves_do_not_coincide(ax):
    network = nx.complete_graph(30)
    network.add_edges_from((0, leaf) for leaf in range(30, 400))
    places = drawn(network, ax)
    assert len(np.unique(places.round(6), axis=0)) == 400
    np.testing.assert_array_equal(ax.collections[-1].get_offsets(), places[:1])


def test_links_fade_only_where_they_crowd():
    tree, dense = Figure().subplots(2)
    drawn(nx.balanced_tree(2, 9), tree)
    drawn(nx.gnm_random_graph(1000, 10_000, seed=0), dense)
    assert tree.collections[0].get_alpha() == 1 and dense.collections[0].get_alpha() < 0.2


@pytest.mark.parametrize("largest", [10, 400])
def test_components_do_not_overlap(ax, largest):
    sizes = [3, largest, 1, 8, 2, 1, 8]
    places = drawn(nx.disjoint_union_all(map(nx.wheel_graph, sizes)), ax)
    for one, other in itertools.combinations(np.split(places, np.cumsum(sizes)[:-1]), 2):
        assert (one.max(0) < other.min(0)).any() or (other.max(0) < one.min(0)).any()


def overlapping_ticks(ax):
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    shown = [each for each in ax.get_xticklabels(which="both") if each.get_text()]
    boxes = [each.get_window_extent() for each in shown if low <= each.get_position()[0] <= high]
    assert boxes
    return any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_the_ticks_of_histograms_do_not_overlap():
    ranges = [(-0.182, -0.1757), (-0.01235, -0.01231), (1.1e-5, 1.9e-5), (123_400, 124_100), (3, 3)]
    _, (control, *free) = pages.panels(1 + len(ranges), 4)
    for ax, ends in zip(free, ranges, strict=True):
        pages._histogram(ax, np.linspace(*ends, 101), "assortativity")
    control.hist(np.linspace(*ranges[0], 101))
    assert overlapping_ticks(control) and not any(map(overlapping_ticks, free))


def test_the_ticks_of_a_short_logarithmic_axis_do_not_overlap():
    ax = Figure((3, 3)).add_subplot()
    assert not overlapping_ticks(jg.plot.degree_distribution(np.full(8, 1 / 8), ax))


def test_the_current_axes_are_the_default(ax, monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.gca", lambda: ax)
    assert jg.plot.phase_diagram() is ax and ax.lines
