from collections import Counter

import laws
import networkx as nx
import pytest
from shapes import copies

import jaxgraphs as jg


@pytest.mark.slow
@pytest.mark.parametrize("ensemble", [jg.Trees(60), jg.Multigraphs(60, 70)], ids=repr)
def test_decimation_matches_networkx(key, ensemble):
    graphs = jg.draw(key, ensemble, 4)
    found = jg.matter.decimate(key, graphs, 8)
    for chain in range(4):
        reference = nx.empty_graph(60, nx.MultiGraph)
        reference.add_edges_from(graphs.edges[chain].tolist())
        reference.remove_edges_from(list(nx.selfloop_edges(reference)))
        for center in found.centers[chain].tolist():
            for neighbor in list(reference[center]):
                nx.contracted_nodes(reference, center, neighbor, self_loops=False, copy=False)
        points = sorted(reference)
        own = [[points[end] for end in link] for link in found.graph(chain).edges.tolist()]
        assert sorted(map(sorted, own)) == sorted(map(sorted, reference.edges()))
        assert found.nodes[chain] == len(points)
        assert found.degrees[chain, points].tolist() == [reference.degree(p) for p in points]
    distance = jg.observables.mean_distance
    assert distance(found.padded)[3] == pytest.approx(float(distance(found.graph(3))))


def test_decimation_picks_points_uniformly(key):
    found = jg.matter.decimate(key, copies([(0, 1), (1, 2), (2, 3)], 4, 20_000), 2)
    left = {0: (0, 2, 3), 1: (1, 3), 2: (0, 2), 3: (0, 1, 3)}
    law = {(a, b): 1 / 4 / len(left[a]) for a in left for b in left[a]}
    laws.assert_follows(Counter(map(tuple, found.centers.tolist())), law)
