import jax
import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph
from shapes import OTHERS, TREES, from_networkx

import jaxgraphs as jg
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.attributes import MAKERS
from jaxgraphs.observables.registry import FAMILIES, SCALARS

obs = jg.observables


@pytest.mark.parametrize("name", [*TREES, *OTHERS])
def test_observables_match_networkx(name):
    reference = (TREES | OTHERS)[name]
    graph, nodes = from_networkx(reference), len(reference)
    assert graph.tree == (name in TREES)
    lengths = [d for _, row in nx.all_pairs_shortest_path_length(reference) for d in row.values()]
    lengths = np.array([length for length in lengths if length])
    degrees = np.array([degree for _, degree in reference.degree])
    neighbors = nx.average_neighbor_degree(reference)
    expected = {
        "max_degree": degrees.max(),
        "leaves": (degrees == 1).sum(),
        "degree_moment": (degrees**2).mean(),
        "assortativity": nx.degree_assortativity_coefficient(reference),
        "mean_neighbor_degree": np.mean([value for value in neighbors.values() if value]),
        "mean_distance": lengths.mean(),
        "diameter": lengths.max(),
        "distance_distribution": np.bincount(lengths, minlength=nodes) / nodes / (nodes - 1),
        "components": nx.number_connected_components(reference),
        "largest_component": max(map(len, nx.connected_components(reference))),
        "triangles": sum(nx.triangles(reference).values()) / 3,
        "clustering": nx.transitivity(reference),
        "mean_clustering": nx.average_clustering(reference),
    }
    for observable, value in expected.items():
        found = getattr(obs, observable)(graph)
        np.testing.assert_allclose(found, value, rtol=2e-5, atol=1e-6, err_msg=observable)
    assert np.trim_zeros(np.asarray(obs.degree_histogram(graph)), "b").tolist() == list(
        nx.degree_histogram(reference)
    )
    by_degree = np.asarray(obs.neighbor_degree_by_degree(graph))
    for degree, value in nx.average_degree_connectivity(reference).items():
        assert degree == 0 or by_degree[degree] == pytest.approx(value)


@pytest.mark.slow
@pytest.mark.parametrize("links_of_each", [3, 12])
def test_triangles_of_large_graphs_by_listing_and_by_blocks_of_columns(links_of_each):
    reference = nx.powerlaw_cluster_graph(2500, links_of_each, 0.5, seed=1)
    links = np.array(reference.edges)
    # Directions, self-loops, repeated links and absent ones must change nothing.
    edges = np.concatenate([links, links[:99, ::-1], [[5, 5], [1, 2000], [2, 2000]]])
    present = np.arange(len(edges)) < len(edges) - 2
    cluttered = jg.Graphs.from_edges(edges, 2500, directed=True, present=present)
    for graph in (from_networkx(reference), cluttered):
        assert obs.triangles(graph) == sum(nx.triangles(reference).values()) / 3
        assert obs.mean_clustering(graph) == pytest.approx(nx.average_clustering(reference), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("is_directed", [False, True])
def test_distances_from_many_blocks_of_sources_share_one_search(is_directed):
    reference = nx.gnm_random_graph(1100, 1500, seed=1, directed=is_directed)
    lengths = csgraph.shortest_path(nx.to_scipy_sparse_array(reference), unweighted=True)
    lengths = lengths[np.isfinite(lengths) & (lengths > 0)]
    graphs = jg.Graphs.from_edges([list(reference.edges)], 1100, directed=is_directed)
    mean, diameter = catalogue.measure([obs.mean_distance, obs.diameter], graphs)
    assert (mean[0], diameter[0]) == pytest.approx((lengths.mean(), lengths.max()))


def test_directed_graphs():
    reference = nx.gnm_random_graph(50, 120, seed=2, directed=True)
    graph = from_networkx(reference)
    lengths = [d for _, row in nx.all_pairs_shortest_path_length(reference) for d in row.values()]
    assert obs.mean_distance(graph) == pytest.approx(np.mean([d for d in lengths if d]))
    assert obs.assortativity(graph) == pytest.approx(
        nx.degree_assortativity_coefficient(reference), abs=1e-5
    )
    assert obs.components(graph) == nx.number_weakly_connected_components(reference)
    assert obs.in_degrees(graph).tolist() == [degree for _, degree in reference.in_degree]
    assert obs.double_links(graph) == 0


def test_self_loops_and_double_links(key):
    graph = jg.Graphs.from_edges([[0, 0], [0, 1]], 2)
    assert graph.degrees.tolist() == [3, 1]
    np.testing.assert_allclose(obs.return_probability(key, graph, [1, 2]), [1 / 3, 5 / 9], 1e-5)
    graph = jg.Graphs.from_edges([[0, 0], [0, 0], [0, 1], [1, 0], [1, 0], [1, 2], [2, 0]], 4)
    found = [f(graph) for f in (obs.self_loops, obs.double_links, obs.triangles, obs.components)]
    assert found == [2, 2, 1, 2]


@pytest.mark.slow
def test_no_overflow(key):
    star = from_networkx(nx.star_graph(46_341))
    assert float(obs.degree_moment(star)) * 46_342 == pytest.approx(2_147_534_622, rel=1e-6)
    assert obs.assortativity(star) == pytest.approx(-1, abs=1e-5)
    assert obs.distance_distribution(star)[2] == pytest.approx(1 - 2 / 46_342, rel=1e-5)
    np.testing.assert_allclose(obs.return_probability(key, star, [4, 1000]), 2 / 46_342, 1e-3)
    path = from_networkx(nx.path_graph(10**5))
    assert obs.mean_distance(path) == pytest.approx((10**5 + 1) / 3, rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("ensemble", [jg.Trees(150), jg.Multigraphs(150, 200)], ids=repr)
def test_the_accelerator_code_agrees_with_the_cpu_code(key, ensemble, request):
    graphs = jg.draw(key, ensemble, 3)

    def everything(graphs):
        others = {"return_probability", "spectral_density", "with_noise", *FAMILIES, *MAKERS}
        results = {name: getattr(obs, name)(graphs) for name in sorted({*obs.__all__} - others)}
        results |= {name: make(np.arange(150) % 7)(graphs) for name, make in MAKERS.items()}
        results |= {f.__name__: f(0.7)(key, graphs) for f in (obs.percolation, obs.outbreak)}
        results["core_size"] = obs.core_size(2)(graphs)
        results["gwesp"] = obs.gwesp(0.5)(graphs)
        results["density"] = obs.spectral_density(key, graphs, [0, 0.5], width=0.2)
        return results | {"returns": obs.return_probability(key, graphs, [2, 5, 100])}

    on_cpu = jax.jit(everything)(graphs)
    request.getfixturevalue("as_on_accelerator")
    for name, value in jax.jit(lambda graphs: everything(graphs))(graphs).items():
        np.testing.assert_allclose(value, on_cpu[name], rtol=1e-4, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("ensemble", [jg.Trees(4), jg.Multigraphs(4, 3)], ids=repr)
def test_the_listed_types_are_the_traced_ones(ensemble):
    example = spec_of(ensemble).template
    for name, (function, _) in SCALARS.items():
        traced = jax.eval_shape(function, example)
        assert (traced.shape, traced.dtype) == ((), catalogue.result_of(function, example).dtype), (
            name
        )


@pytest.mark.slow
def test_a_network_stands_for_its_graph(key):
    network = jg.io.read(club := nx.karate_club_graph())
    assert jg.observables.diameter(network) == nx.diameter(club)
    assert jg.observables.degree_moment(network, 1) == pytest.approx(2 * 78 / 34)
    assert jg.observables.return_probability(key, network, [0])[0] == pytest.approx(1)
    assert np.isfinite(jg.observables.spectral_dimension(network))
