"""Workbooks, JSON, NEXUS and the matrices of SciPy and MATLAB are read, within the size limit."""

import datetime
import gzip
import io
import json
import pickle

import networkx as nx
import numpy as np
import openpyxl
import pytest
from folders import DATA
from scipy import io as scipy_io
from scipy import sparse

import jaxgraphs as jg
from jaxgraphs.io import files

PATH = nx.to_numpy_array(nx.path_graph(3))


def links(network):
    pairs = network.graph.edges.tolist()
    return " ".join("~".join(str(network.names[end]) for end in link) for link in pairs)


def saved(save, *arguments, **options):
    content = io.BytesIO()
    save(content, *arguments, **options)
    return content.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def mat(**variables):
    return saved(scipy_io.savemat, variables, do_compression=True)


def node_link(nodes, ends):
    pairs = [{"source": source, "target": target} for source, target in ends]
    return json.dumps({"nodes": nodes, "links": pairs})


DAY = datetime.datetime(2020, 3, 1, 12, 30)
NEXUS = """#NEXUS
[A comment; with [another] and an apostrophe's mark]
BEGIN TAXA; TAXLABELS ash 'red oak' yew; END;
Begin Trees;
  %s
  TREE * one [&lnP=-1.5] = [&R] ((1[&rate=1]:0.1,2:0.2)3:0.5,3:1);
End;"""
TREE = "node 0~3 3~ash 3~red oak node 0~yew"
TWO_TREES = NEXUS % "tree other = (ash,yew);"


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (workbook(a=[["Title"], [], ["from", "to"], [1.0, 2.0], [2, "3"]]), {}, "1~2 2~3"),
        (workbook(a=[[None, DAY, "a b", "c,d"], [None, DAY, "c,d", "e"]]), {}, "a b~c,d c,d~e"),
        (workbook(a=[[None, "x", "y"], ["x", 0, 1], ["y", 1, 0]]), {}, "x~y"),
        (workbook(a=[[1, 2]], b=[[3, 4]]), {"part": "b"}, "3~4"),
        (workbook(a=[["#x", "#y"], ["#y", "z"]]), {}, "#x~#y #y~z"),
        (saved(sparse.save_npz, sparse.coo_array(PATH * 2.5)), {}, "0~1 1~2"),
        (mat(A=PATH, n=3, title="a path", degrees=[1, 2, 1]), {}, "1~2 2~3"),
        (mat(Problem={"A": sparse.csc_array(PATH), "aux": {"xy": PATH[:2]}}), {}, "1~2 2~3"),
        (mat(A=PATH, B=np.eye(2)[::-1] > 0), {"part": "B"}, "1~2"),
        (mat(A=np.array([[1, 0, 0], [0, 0, 1]])), {}, "row 1~column 1 row 2~column 3"),
        (node_link([{"name": "x"}, {"name": "y"}, {}], [(0, 1), (1, 2)]), {}, "x~y y~2"),
        (node_link([{"id": "x"}, {"id": "y"}], [(1, 0)]), {}, "y~x"),
        (node_link([{"name": "x"}, {"name": "y"}], [("y", "x")]), {}, "y~x"),
        (node_link([{"id": 2}, {"id": 0}, {"id": 1}], [(0, 1)]), {}, "0~1"),
        (mat(A=np.dstack([PATH, np.eye(3)[::-1]])), {"part": "A(:,:,2)"}, "1~3"),
        (mat(C=np.array([PATH, PATH[:2, :2]], object)), {"part": "C{2}"}, "1~2"),
        (node_link([{"id": "x"}, {"id": "y"}], [({"id": "y"}, {"id": "x"})]), {}, "y~x"),
        ('{"nodes": [{"id": 1}, {"id": 2}], "edges": [{"from": 2, "to": 1}]}', {}, "2~1"),
        (NEXUS % "Translate\n1 ash,\n2 'red oak',\n3 yew\n;", {}, TREE),
        (NEXUS % "", {}, TREE),
        (TWO_TREES, {"part": "other"}, "node 0~ash node 0~yew"),
    ],
    ids=lambda each: str(each)[:20] if not isinstance(each, bytes) else "binary",
)
def test_links(read, content, options, expected):
    assert links(read(content, **options)) == expected


def test_a_merged_cell_stands_in_each_of_its_rows(read):
    book = openpyxl.load_workbook(io.BytesIO(workbook(a=[["from", "to"], [1, 2], [None, 3]])))
    book["a"].merge_cells("A2:A3")
    assert links(read(saved(book.save))) == "1~2 1~3"


def test_a_nexus_tree_has_the_names_of_its_table():
    network = jg.io.read(DATA / "inputs" / "translated.nex")
    assert links(network) == "node 0~node 1 node 1~ash node 1~oak node 0~yew"


@pytest.mark.parametrize("key", ["links", "edges"])
def test_the_json_of_networkx_keeps_directions_and_attributes(read, key):
    graph = nx.DiGraph([(5, 1), (1, 5), (1, 0)])
    graph.add_node(7, age=3)
    network = read(json.dumps(nx.node_link_data(graph, edges=key)), directed=True)
    assert (links(network), network.nodes) == ("5~1 1~5 1~0", 4)
    np.testing.assert_array_equal(network.attributes["age"], [np.nan, np.nan, np.nan, 3])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (workbook(a=[[1, 2]], b=[[3, 4]]), {}, "'a', 'b' with --part"),
        (workbook(a=[[1, 2]]), {"part": "c"}, "no sheet 'c'"),
        (workbook(), {}, "no sheet"),
        (workbook(a=[[1, 2]])[:-40], {}, "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), {}, "not a workbook"),
        (saved(np.savez, format=np.array([{}], object)), {}, "save_npz"),
        (saved(np.savez, PATH), {}, "save_npz"),
        (
            saved(np.savez, format="csr", shape=[2, 2], data=[1], indices=[9], indptr=[0, 1, 1]),
            {},
            "damaged",
        ),
        (mat(A=PATH, B=PATH), {}, "'A', 'B' with --part"),
        (mat(A=np.dstack([PATH, PATH]), xy=np.ones((3, 3))), {}, r"'A\(:,:,2\)', 'xy' with"),
        (mat(C=np.array([PATH, PATH[:2, :2]], object), xy=PATH), {}, r"'C\{2\}', 'xy' with"),
        (mat(n=3), {}, "no matrix"),
        (workbook(a=[["from", "to"], ["a", "b"], [], ["Source: a survey"]]), {}, "4.*footnote"),
        ('{"nodes": [{"id": 1}], "links": [{"a": 1, "b": 1}]}', {}, 'lacks a "source"'),
        (mat(A=np.array([[1, 2], [2, 3], [3, 1]])), {}, "list of links"),
        (mat(A=np.array([[0, np.nan], [1, 0]])), {}, "missing"),
        (mat(A=PATH)[:-9], {}, "damaged"),
        (mat(A=PATH), {"columns": (1, 2)}, "only an edge list"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), {}, "-v7"),
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), {}, "R's data.*write_graph"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), {}, "R's data"),
        (pickle.dumps({}), {}, "pickle"),
        ('{"elements": []}', {}, "node-link"),
        ('// a note\n{"nodes": [], "links": []}', {}, "JSON"),
        ('{"nodes": [', {}, "JSON"),
        ("[" * 100_000, {}, "JSON"),
        (node_link([{"id": 1}, {"id": 2}], [(0, 1)]), {}, "0, which is no node's id"),
        (node_link([{"id": "a"}, {"id": "a"}], [("a", "a")]), {}, "same id"),
        (TWO_TREES, {}, "'other', 'one' with --part"),
        ("#NEXUS\nbegin data; end;", {}, "no tree"),
        ("#NEXUS\nbegin trees; tree t = ((a,b)", {}, "cut short"),
        (NEXUS % "translate 1 red oak tree, 2 yew;", {}, "quotes"),
        ("1 2\n", {"part": "a"}, "Drop --part"),
    ],
    ids=lambda each: str(each)[:20] if not isinstance(each, bytes) else "binary",
)
def test_refusals(read, content, options, message):
    with pytest.raises(jg.InputError, match=message):
        read(content, **options)


def test_the_json_of_cytoscape_keeps_directions_and_attributes(read):
    graph = nx.DiGraph([("a", "b"), ("b", "a")])
    graph.add_node("c", age=3)
    network = read(json.dumps(nx.cytoscape_data(graph)), directed=True)
    assert (links(network), network.nodes, network.attributes["age"][2]) == ("a~b b~a", 3, 3)


def test_a_workbook_of_nodexl_has_titles_above_its_headers(read, tmp_path):
    content = workbook(
        Edges=[
            [None, None, "Visual", "Labels"],
            ["Vertex 1", "Vertex 2", "Color", "Label"],
            [*"ab"],
        ],
        Vertices=[[None, "Visual", "Labels"], ["Vertex", "Size", "Label"], ["b", 2], ["a", 5]],
    )
    (tmp_path / "nodes.xlsx").write_bytes(content)
    network = read(content, node_table=tmp_path / "nodes.xlsx")
    assert (links(network), network.attributes["Size"].tolist()) == ("a~b", [5, 2])


@pytest.mark.parametrize(
    ("offset", "byte"),
    [(176, 0), (176, 14), (176, 255), (145, 8), (144, 5), (156, 0)],
    ids=["no type", "a matrix as numbers", "unknown type", "complex", "sparse", "no shape"],
)
def test_a_damaged_matlab_file_does_not_reach_scipy(read, offset, byte):
    content = bytearray(saved(scipy_io.savemat, {"A": PATH, "title": "a path"}))
    assert links(read(bytes(content))) == "1~2 2~3"
    content[offset] = byte
    with pytest.raises(jg.InputError, match="damaged.*malformed"):
        read(bytes(content))


def test_the_limit_holds_for_the_unpacked_size(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 50_000)
    ones = np.ones((200, 200))
    for content in (
        workbook(a=[[1, 2]] * 2000),
        saved(sparse.save_npz, sparse.csr_array(ones)),
        mat(A=ones),
        gzip.compress(b"1 2\n" * 20_000),
    ):
        assert len(content) < files.MAX_BYTES
        with pytest.raises(jg.InputError, match="once unpacked"):
            read(content)


def test_a_stray_cell_far_from_the_table_does_not_fill_the_memory(read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    with pytest.raises(jg.InputError, match="stray cells"):
        read(saved(book.save))
