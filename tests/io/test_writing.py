"""Graphs that are exported or converted come back unchanged."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgraphs as jg

EDGES = st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=12)
NAMES = st.lists(
    st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), max_size=4),
    min_size=8,
    max_size=8,
    unique=True,
)


def multiset(pairs, directed):
    return sorted(tuple(pair if directed else sorted(pair)) for pair in pairs)


@pytest.mark.slow
@settings(max_examples=200)
@given(
    EDGES,
    st.none() | NAMES,
    st.booleans(),
    st.sampled_from([".graphml", ".csv", ".tsv.gz", ".txt"]),
)
def test_export_then_reading_returns_the_graph(folder, edges, names, directed, suffix):
    graph, path = jg.Graphs.from_edges(edges, 8, directed=directed), folder / f"out{suffix}"
    try:
        jg.io.write(graph, path, names, overwrite=True)
    except jg.InputError as error:
        assert names and suffix != ".graphml" and "GraphML" in str(error)
        return
    back = jg.io.read(path, directed=directed, keep_repeats=True)
    names = names or list("01234567")
    found = [[back.names[end] for end in link] for link in back.graph.edges.tolist()]
    assert multiset(found, directed) == multiset(
        [[names[end] for end in link] for link in edges], directed
    )
    assert suffix != ".graphml" or back.names == names


@given(EDGES, st.sampled_from([jg.io.to_networkx, jg.io.to_igraph, jg.io.to_scipy]))
def test_conversion_returns_the_graph(edges, convert):
    back = jg.io.read(convert(jg.Graphs.from_edges(edges, 8)), keep_repeats=True)
    assert (back.nodes, multiset(back.graph.edges.tolist(), False)) == (8, multiset(edges, False))


def test_names_stay_text_and_files_are_kept(tmp_path):
    graph, names = jg.Graphs.from_edges([[0, 1], [1, 2]], 3), ["=1+1", "@a", "<b>&"]
    jg.io.write(graph, tmp_path / "a.csv", names)
    assert '"\'=1+1"' in (tmp_path / "a.csv").read_text()
    assert jg.io.read(tmp_path / "a.csv").names == names
    with pytest.raises(jg.InputError, match="exists"):
        jg.io.write(graph, tmp_path / "a.csv")


def test_a_batch_is_converted_graph_by_graph(key):
    graphs = jg.draw(key, jg.SimpleGraphs(8, fugacity=0.5), 3)
    for convert, links_of in (
        (jg.io.to_scipy, lambda matrix: np.argwhere(np.triu(matrix.toarray())).tolist()),
        (jg.io.to_networkx, lambda graph: graph.edges),
        (jg.io.to_igraph, lambda graph: graph.get_edgelist()),
    ):
        for found, graph in zip(convert(graphs), graphs, strict=True):
            expected = np.sort(np.asarray(graph.edges)[np.asarray(graph.present)]).tolist()
            assert sorted(map(sorted, links_of(found))) == sorted(expected)
        assert not isinstance(convert(graphs[:1]), list)
