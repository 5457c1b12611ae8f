"""The attributes of nodes come from files, libraries and tables, and stay with their nodes."""

import pickle

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import jaxgraphs as jg

EXPECTED = {
    "age": np.array([30, 41, 52]),
    "pay": np.array([1.5, np.nan, 3.0]),
    "office": np.array(["7", "Zürich", None], object),
    "partner": np.array([True, False, True]),
}
LINKS = "source,target\na,b\nb,c\n"


def firm():
    graph = nx.path_graph("abc")
    graph.nodes["a"].update(age=30, pay=1.5, office="7", partner=True)
    graph.nodes["b"].update(age=41, office="Zürich", partner=False)
    graph.nodes["c"].update(age=52, pay=3.0, partner=True)
    return graph


def assert_attributes(network, expected=EXPECTED):
    for key, values in expected.items():
        assert network.attributes[key].dtype == values.dtype, key
        np.testing.assert_array_equal(network.attributes[key], values)


@pytest.mark.parametrize("suffix", ["graphml", "gexf", "gml", "pajek"])
def test_files_keep_numbers_text_and_gaps(tmp_path, suffix):
    graph, expected = firm(), dict(EXPECTED)
    if suffix == "gml":  # it has no truth values
        expected["partner"] = np.array([1, 0, 1])
    if suffix == "pajek":  # networkx writes only text there
        for values in graph.nodes.values():
            values.update({key: str(value) for key, value in values.items()})
    getattr(nx, f"write_{suffix}")(graph, tmp_path / "firm")
    assert_attributes(jg.io.read(tmp_path / "firm"), expected)


def test_libraries_and_our_writer_keep_them(tmp_path):
    network = jg.io.read(firm())
    jg.io.write(network, tmp_path / "firm.graphml")
    converted = jg.io.to_networkx(network), jg.io.to_igraph(network), tmp_path / "firm.graphml"
    for source in (network, igraph.Graph.from_networkx(firm()), *converted):
        assert_attributes(jg.io.read(source))
    assert dict(jg.io.to_networkx(network).nodes) == dict(firm().nodes)
    assert set(jg.io.read(tmp_path / "firm.graphml").attributes) == set(EXPECTED)


def test_defaults_declared_text_and_values_that_change(read):
    graphml = (
        '<graphml><key id="z" for="node" attr.name="zip" attr.type="string"><default>10</default>'
        '</key><graph><node id="a"><data key="z">20</data></node><edge source="a" target="b"/>'
        "</graph></graphml>"
    )
    assert read(graphml).attributes["zip"].tolist() == ["20", "10"]
    gexf = (
        '<gexf><graph><nodes><node id="a"><attvalues><attvalue for="x" value="1" end="5"/>'
        '<attvalue for="x" value="2" start="5"/></attvalues></node></nodes>'
        '<edges><edge source="a" target="b"/></edges></graph></gexf>'
    )
    assert read(gexf).attributes == {}


def test_a_pajek_project_gives_its_partitions_and_vectors(read):
    network = read(
        "*Network n\n*Vertices 3\n*Edges\n1 2\n2 3\n*Partition office\n*Vertices 3\n2\n1\n2\n"
        "*Vector pay\n*Vertices 3\n0.5\n1\n2\n*Vector other\n*Vertices 2\n1\n2\n"
    )
    found = {key: values.tolist() for key, values in network.attributes.items()}
    assert found == {"office": [2, 1, 2], "pay": [0.5, 1, 2]}


def test_they_follow_the_nodes_when_rows_are_put_first():
    network = jg.io.read(firm(), bipartite=True)
    assert network.names == ["a", "c", "b"]
    assert network.attributes["age"].tolist() == [30, 52, 41]


def test_a_network_that_was_pickled_without_attributes_loads():
    network = jg.io.read(firm())
    del vars(network)["attributes"]
    assert pickle.loads(pickle.dumps(network)).attributes == {}


@pytest.mark.parametrize(
    "table",
    [
        "id,age,pay,office,partner\nc,52,3,,TRUE\na,30,1.5,7,TRUE\nb,41,NA,Zürich,FALSE\n",
        "Staff;;\nage;who;pay;office;partner\n52;c;3,0;;true\n30;a;1,5;7;true\n41;b;;Zürich;false\n",
        '"age" "pay" "office" "partner"\n"a" 30 1.5 "7" TRUE\n"c" 52 3 NA TRUE\n'
        '"b" 41 NA "Zürich" FALSE\n',
    ],
)
def test_a_node_table_is_matched_by_id(read, tmp_path, table):
    (tmp_path / "nodes.csv").write_bytes(table.encode())
    assert_attributes(read(LINKS, node_table=tmp_path / "nodes.csv"))


def test_a_data_frame_or_a_workbook_is_a_node_table(read, tmp_path):
    frame = pd.DataFrame(EXPECTED, index=pd.Index(list("abc"), name="who")).iloc[::-1]
    with pd.ExcelWriter(tmp_path / "firm.xlsx") as book:
        frame.to_excel(book, sheet_name="Nodes")
        nx.to_pandas_edgelist(firm()).to_excel(book, sheet_name="Edges", index=False)
    for table in (frame, frame.reset_index()):
        assert_attributes(read(LINKS, node_table=table))
    assert_attributes(jg.io.read(tmp_path / "firm.xlsx", node_table=tmp_path / "firm.xlsx"))


def test_a_node_that_is_only_in_the_table_is_isolated(read):
    table = pd.DataFrame({"id": [9.0, 2.0, 1.0], "code": ["007", "008", "009"]})
    network = read("1 2\n", node_table=table)
    assert (network.names, network.graph.degrees.tolist()) == (["1", "2", "9"], [1, 1, 0])
    assert network.attributes["code"].tolist() == ["009", "008", "007"]
    assert "1 isolated node" in network.notes[0]


def test_a_word_among_numbers_is_noted(read, tmp_path):
    (tmp_path / "nodes.csv").write_text("id,age\na,30\nb,about 40\nc,52\n")
    network = read(LINKS, node_table=tmp_path / "nodes.csv")
    assert network.attributes["age"].tolist() == ["30", "about 40", "52"]
    assert "'age' was read as text, since it holds 'about 40'." in network.notes


def test_an_isolated_node_of_a_two_mode_network_needs_its_mode(read):
    links, table = "user,item\na,x\nb,x\n", pd.DataFrame({"id": list("abxy")})
    with pytest.raises(jg.InputError, match="'y'.*column bipartite"):
        read(links, node_table=table)
    network = read(links, node_table=table.assign(bipartite=[0, 0, 1, 1]))
    assert dict(zip(network.names, network.modes, strict=True)) == {"a": 0, "b": 0, "x": 1, "y": 1}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,age\n1,30\n2,41\n", "no row for 1 of the 3 nodes, such as '3'"),
        ("id,rank\n0,1\n1,2\n2,3\n", "no row for 1"),
        ("id,age\n1,30\n2,41\n3,52\n2.0,9\n", "2 rows have the id '2'"),
        ("id,age,age\n1,1,1\n2,2,2\n3,3,3\n", "several columns are named 'age'"),
        (",who,age\n1,3,30\n2,1,41\n3,2,52\n", "could be in the column"),
        (",who,age\n1,0,30\n2,1,41\n3,2,52\n", "could be in the column"),
        ("9,20\n1,30\n2,41\n3,52\n", "Add a header"),
        ("id,age\n1,30\n2,41\n3,52\nTotal,123\n", "'Total', which is no node"),
        ("id,age\n1,30\n2,41,5\n3,52\n", "line 3 has 3 cells"),
        ("id,age\n1,30\n2,41\n3,52\nFrom a survey\n", "line 5 has 1 cell"),
        ("Staff,2020\nid,age\n1,30\n2,41\n3,52\n", "'id', which is no node"),
        ("id,age\n", "no row for 3"),
    ],
)
def test_a_node_table_that_does_not_match_is_refused(read, tmp_path, table, message):
    (tmp_path / "nodes.csv").write_text(table)
    with pytest.raises(jg.InputError, match=f"node table.*nodes.csv.*{message}"):
        read("1 2\n2 3\n", node_table=tmp_path / "nodes.csv")
