"""The nulls that keep joint degrees or blocks, any ensemble as a null, and the curves."""

import json
from collections import Counter

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxgraphs as jg
from jaxgraphs.cli import main
from jaxgraphs.workflows.analyze.curves import outside_band

KARATE = nx.karate_club_graph()
CLUBS = [club for _, club in KARATE.nodes(data="club")]
KEPT = {"joint-degrees": {"joint": True}, "blocks": {"blocks": CLUBS}}


def p_values(keys, graphs, **options):
    return [
        jg.analyze(key, graphs[at], chains=63, measure="mean_clustering", **options)
        .table["p"]
        .item()
        for at, key in enumerate(keys)
    ]


def are_uniform(found):
    """With 63 null graphs and no ties, p is uniform on the multiples of 1/32."""
    counts = np.bincount(np.ceil(np.array(found) * 4).astype(int) - 1, minlength=4)
    return stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.long
@pytest.mark.parametrize("null", KEPT)
def test_p_values_are_uniform_on_the_nulls_own_draws(key, null):
    ensemble, keys = jg.GivenDegrees(KARATE, **KEPT[null]), jax.random.split(key, 80)
    graphs, _ = jg.metropolis(key, ensemble, jg.initial_graphs(key, ensemble, 80), 20_000)
    blocks = KEPT[null].get("blocks")
    assert are_uniform(p_values(keys, graphs, null=null, blocks=blocks))
    assert not are_uniform(p_values(keys, graphs, null=jg.SimpleGraphs(34, 78)))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*not proved to be ergodic")
@pytest.mark.parametrize("blocks", [None, np.arange(600) % 3])
def test_chains_forget_a_large_clustered_network(key, blocks):
    """Nodes of one class are alike, so each pair of two classes is linked equally often."""
    network = nx.powerlaw_cluster_graph(600, 3, 0.9, seed=1)
    classes = [(network.degree(n), 0 if blocks is None else blocks[n]) for n in range(600)]
    sizes = Counter(classes)
    mixing = Counter(tuple(sorted((classes[a], classes[b]))) for a, b in network.edges)
    exact = sum(
        links**2 / (sizes[a] * (sizes[a] - 1) / 2 if a == b else sizes[a] * sizes[b])
        for (a, b), links in mixing.items()
    )
    matrix = jnp.asarray(nx.to_numpy_array(network, range(600)))

    def kept(graph):
        return matrix[graph.edges[:, 0], graph.edges[:, 1]].sum()

    graph = jg.io.read(network).graph
    ensemble = jg.GivenDegrees(graph, joint=True, blocks=blocks)
    run = jg.sample(key, ensemble, 128, 8, [kept, "triangles"], start=graph)
    row = jg.summary(run).sel(observable="kept")
    assert abs(row["mean"] - exact) < 4 * row["error"] < 2 and "mixed" not in run.attrs["warnings"]
    with pytest.warns(jg.SamplingWarning):
        short = jg.sample(key, ensemble, 128, 8, kept, start=graph, burn_in=2000, spacing=500)
    assert short["kept"].mean() > exact + 20


@pytest.mark.slow
def test_curves_agree_with_networkx_and_with_the_exact_null(key):
    found = jg.analyze(key, KARATE, null=jg.SimpleGraphs(34, 78), measure=["diameter", "leaves"])
    curves, degrees = found.curves, dict(KARATE.degree)
    assert curves["degree"].values.tolist() == sorted({*degrees.values()})
    neighbours, local = nx.average_degree_connectivity(KARATE), nx.clustering(KARATE)
    for degree in curves["degree"].values:
        own = np.mean([local[node] for node in KARATE if degrees[node] == degree])
        point = curves.sel(degree=degree)
        assert point["neighbor_degree_by_degree"] == pytest.approx(neighbours[degree])
        assert point["clustering_by_degree"] == pytest.approx(own, abs=1e-5)
    lengths = Counter(d for _, row in nx.shortest_path_length(KARATE) for d in row.values())
    exact = [lengths[distance] / (34 * 33) for distance in curves["distance"].values]
    np.testing.assert_allclose(curves["distance_distribution"], exact, atol=1e-6)
    # Beside a node of degree 4, the other 74 links lie anywhere among the pairs of 33 nodes.
    density, point = 74 / (33 * 32 / 2), curves.sel(degree=4)
    assert point["clustering_by_degree_null_mean"] == pytest.approx(density, abs=0.02)
    assert point["neighbor_degree_by_degree_null_mean"] == pytest.approx(1 + 32 * density, abs=0.1)
    assert 4 in outside_band(curves, "clustering_by_degree")[0]
    assert np.isnan(curves["clustering_by_degree_null_low"].sel(degree=17))
    leaves = found.table.sel(observable="leaves")
    error = leaves["null_spread"] / 16
    assert abs(leaves["null_mean"] - 34 * stats.hypergeom(561, 78, 33).pmf(1)) < 4 * error


@pytest.mark.slow
def test_what_a_null_keeps_is_not_significant(key, tmp_path):
    measure = ["assortativity", "matching_links:club", "mean_distance"]
    options = {"chains": 32, "measure": measure, "out": tmp_path / "table.nc"}
    joint = jg.analyze(key, KARATE, null="joint-degrees", **options)
    assert np.isnan(joint.table["p"][0]) and joint.table["p_is_bound"][1]
    assert len(outside_band(joint.curves, "neighbor_degree_by_degree")[0]) == 0
    again = jg.analyze(key, KARATE, null="joint-degrees", resume=True, **options)
    xr.testing.assert_identical(again.curves, joint.curves)

    options["out"] = tmp_path / "blocks.nc"
    blocks = jg.analyze(key, KARATE, null="blocks", blocks="club", **options)
    assert blocks.null.endswith("links between 2 blocks") and "not proved" in blocks.notes[0]
    assert (blocks.table["null_values"].sel(observable="matching_links_club") == 67).all()
    with pytest.raises(ValueError, match="Cannot resume"):
        jg.analyze(key, KARATE, null="blocks", blocks=np.arange(34) % 2, resume=True, **options)


@pytest.mark.slow
def test_a_bipartite_null_with_a_fugacity_has_the_networks_numbering(key):
    graph = nx.path_graph(7)
    nx.set_node_attributes(graph, {node: node % 2 for node in graph}, "bipartite")
    null = jg.BipartiteGraphs((4, 3), fugacity=1.0)
    found = jg.analyze(key, graph, null=null, measure=["matching_links:bipartite", "links"]).table
    assert (found["null_values"][0] == 0).all() and abs(found["null_mean"][1] - 6) < 0.45
    with pytest.raises(ValueError, match="modes of 4 and 3 nodes"):
        jg.analyze(key, graph, null=jg.BipartiteGraphs((3, 4), 6))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"null": jg.Trees(30)}, "has 34 nodes and undirected links"),
        ({"null": jg.DirectedGraphs(34, 78)}, "same nodes and kind of links"),
        ({"null": jg.Trees(34), "connected": True}, "only the nulls that have names"),
        ({"blocks": "club"}, "needs the null 'blocks'"),
        ({"null": "blocks", "blocks": "team"}, "It has 'club'"),
        ({"null": "joint"}, "joint-degrees"),
    ],
)
def test_a_null_that_does_not_fit_is_refused(key, options, message):
    with pytest.raises(ValueError, match=message):
        jg.analyze(key, KARATE, **options)


@pytest.mark.long
def test_the_commands_take_a_networks_degrees(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nx.write_graphml(KARATE, "club.graphml")

    def run(line, status=0):
        assert main(line.split()) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in line else printed.out + printed.err

    kept = "club.graphml --ensemble degrees --blocks club --chains 64 --json"
    found = run(f"sample {kept} --measure matching_links:club --term triangles=0.1")
    assert found["observables"]["matching_links_club"]["mean"] == 67
    line = "club.graphml --ensemble degrees --term matching_links:club=c --chains 64 --json"
    means = np.ravel(run(f"scan {line} --vary c=0,2 --measure matching_links:club")["mean"])
    assert 33 < means[0] < 40 < 60 < means[1]
    tail = run("rare club.graphml --ensemble degrees --observable triangles --at-least 45 --json")
    assert -1.3 < tail["log10"] < -0.7
    fit = run("infer club.graphml --ensemble degrees --term matching_links:club --json")
    assert fit["converged"] and 1.5 < next(iter(fit["values"].values())) < 3
    report = run("analyze club.graphml --null blocks --chains 32 --plot page.png")
    assert "Louvain" in report and "clustering_by_degree is outside" in report
    assert "--ensemble degrees" in run("sample club.graphml", 2)
    assert "Name its file" in run("sample --ensemble degrees", 2)
    assert "Drop --nodes" in run("sample club.graphml --ensemble degrees --nodes 50", 2)
