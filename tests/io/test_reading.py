"""Files are read in the forms in which people save them, and broken ones are refused."""

import bz2
import gzip

import igraph
import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgraphs as jg

NAMED = {("Zoë", "Bo"), ("Bo", "Cy"), ("Cy", "Zoë"), ("Cy", "Di")}
CSV = "source,target\nZoë,Bo\nBo,Cy\nCy,Zoë\nCy,Di\n"


def links(network):
    return {(network.names[a], network.names[b]) for a, b in network.graph.edges.tolist()}


def undirected(pairs):
    return set(map(frozenset, pairs))


# One network, saved in many ways.
SAVED = {
    "plain": CSV,
    "bzip2, fast": bz2.compress(CSV.encode(), 1),
    "marked": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CSV.encode("utf-16-be"),
    "code page": CSV.encode("cp1252"),
    "windows": CSV.replace("\n", "\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "gzip": gzip.compress(CSV.encode()),
    "no header": CSV.partition("\n")[2],
    "unknown header": "who,whom,often\nZoë,Bo,1\nBo,Cy,2\nCy,Zoë,NA\nCy,Di,1\n",
    "title": "Friends, 2020\n\n" + CSV + ",\n\n",
    "excel": 'sep=;\nFrom;To;w\n"Zoë";Bo;0,5\n Bo ; Cy;1\n;;\nCy;Zoë;2\nCy;Di;3',
    "row numbers": ",source,target\n0,Zoë,Bo\n1,Bo,Cy\n2,Cy,Zoë\n3,Cy,Di\n",
    "R": '"from" "to"\n"1" "Zoë" "Bo"\n"2" "Bo" "Cy"\n"3" "Cy" "Zoë"\n"4" "Cy" "Di"\n',
    "commented header": "# " + CSV,
    "networkx": "Zoë Bo {}\nBo Cy {'weight': 2}\nCy Zoë {}\nCy Di {}\n",
    "spaces and decimal commas": "Zoë Bo 0,5\nBo Cy 1,5\nCy Zoë 2,5\nCy Di 1,0\n",
    "gml": 'graph [ node [ id 1 name "Zoë" ] node [ id 2 name "Bo" ] node [ id 5 name "Cy" ]\n'
    'node [ id 4 label "Di" ] edge [ source 1 target 2 ] edge [ source 2 target 1 ]\n'
    "edge [ source 2 target 5 ] edge [ source 5 target 1 ] edge [ source 5 target 4 ] ]",
    "pajek": '% a note\n*Vertices 4\n1 "Zoë"\n2 Bo 0.1 0.2\n3 "Cy"\n4 "Di"\n\n*Edges\n1 2 0.5\n'
    "*Edgeslist\n3 1 2 4\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(read, form):
    network = read(SAVED[form])
    assert undirected(links(network)) == undirected(NAMED)
    assert (network.nodes, network.links, network.components) == (4, 4, 1)


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("5,10,1.0", (2, 1, 1, 0, 0)),
        ('1 2 "" a;b\n2 3 "" c;d\n', (3, 2, 1, 0, 0)),
        ("# Nodes: 3\r\n# From\tTo\r\n0\t70\r\n70\t0\r\n70\t70\r\n70\t9\r\n", (3, 2, 1, 1, 1)),
        ("case,infector\n1,NA\n2,1\n3,2.0\n4,NA\n5,\n", (5, 2, 3, 0, 0)),
        ("1.000000e+00 2.000000e+00\n2.000000e+00 3.000000e+00\n", (3, 2, 1, 0, 0)),
        ("% bip unweighted\n% 3 2 2\n1 1\n1 2\n2 1\n", (4, 3, 1, 0, 0)),
        ("% sym positive\n1 2\t1998\n2 3\t1999\n", (3, 2, 1, 0, 0)),
        ("My network of 2020\nu v\n1 2\n2 3\n", (3, 2, 1, 0, 0)),
        (
            "%%MatrixMarket matrix coordinate pattern symmetric\n%\n4 4 3\n2 1\n3 2\n3 3\n",
            (4, 2, 2, 1, 0),
        ),
        ("[&R] ((a:1,'b (x)':2e-1)90:0.5[&c=1,d=2],a);", (5, 4, 1, 0, 0)),
        ("# time,user_a,user_b\n0,1,2\n300,2,3\n", (3, 2, 1, 0, 0)),
        ("*Vertices 3\n*Arcs\n1: 1 2 1\n2: 2 3 1\n", (3, 2, 1, 0, 0)),
        ("from,to\na,b\n\nc,\n", (3, 1, 2, 0, 0)),
        ("(,(,));", (5, 4, 1, 0, 0)),
        ('*Vertices 3\n1 "x"\n2 "x"\n*Arcs\n1 2\n2 1\n', (3, 1, 2, 0, 1)),
    ],
)
def test_counts(read, text, counts):
    found = read(text)
    assert (found.nodes, found.links, found.components, found.self_loops, found.repeats) == counts
    assert read(text, keep_repeats=True).links == found.links + found.self_loops + found.repeats


NUMBERED = "".join(f"{n},{n + 1}\n" for n in range(30))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# only this\n", "nothing but comments"),
        ("source,target\n", "no link"),
        ("cat,dog\nann,bo\nbo,cy\n", "line 1.*header or a link"),
        ("1 2\n2 3\n4\n", "line 3"),
        pytest.param("a,b\n" * 9 + "c," + "d" * 200_000, "field limit", id="huge cell"),
        ("Ann Bo\nBo Cy\nNew York Ann\nAnn Cy\n", "line 3"),
        (NUMBERED + "Total,30\n", "line 31.*Total"),
        ("1,2\n01,3\n", "line 2.*one node or two"),
        ("5 4\n1 2\n2 3\n3 4\n4 5\n", "line 1.*numbers of nodes and links"),
        ("*Vertices 3\n*Matrix\n0 1 1\n1 0 0\n", "cut short"),
        ('a,b\n"b,c\nc,a\nc,d\n', "line 2.*quote"),
        ("a,#b\n#b,c\nc,a\n", "line 2.*comment or a link"),
        ("1.23457E+11,2\n2,3\n", "lost digits"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "not text"),
        (gzip.compress(NUMBERED.encode(), mtime=0)[:-9], "damaged"),
        ("((a,b),c;", "line 1"),
        ("(a,b);\n(a,c);", "line 2.*second tree"),
        ("(a:0,5,b:1);", "decimal comma"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3"),
        ("*Vertices 99999999999\n", "limit"),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 3 1\n1 3 1\n", "square"),
        ("graph [ " + "a [ " * 5000, "not valid GML"),
        ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(read, content, message):
    with pytest.raises(jg.InputError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("cat,dog\nann,bo\n", header=True).links == 1
    assert read("cat,dog\nann,bo\n", header=False).links == 2
    assert read("ZA,NA\nNA,BW\n", text_ids=True).names == ["ZA", "NA", "BW"]
    assert read("Łódź,a\na,b\n".encode("cp1250"), encoding="cp1250").names[0] == "Łódź"
    assert read("1 2\n2 1\n", directed=True).links == 2


def test_a_deep_newick_tree(read):
    network = read("(" * 10**5 + "a" + ",b)" * 10**5 + ";")
    assert (network.nodes, network.graph.tree) == (2 * 10**5 + 1, True)


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.sampled_from(
        [
            "",
            "",
            ",a,b\n",
            "0 1 1\n",
            "3 2\n",
            "% sym dynamic\n",
            "(",
            "*Vertices 3\n",
            "graph [",
            "<gexf>",
            "%%MatrixMarket matrix coordinate real general\n",
        ]
    ),
    st.lists(
        st.sampled_from([*"0123 ,;\t\n\n\"'()#:.[]a", "NA", "*Edges", "source", "1e9", "-", "->"])
    ),
    st.sampled_from([jg.io.read, jg.io.read_weights]),
)
def test_any_text_is_read_or_refused(read, opening, pieces, reader):
    try:
        found = read(opening + "".join(pieces), reader=reader)
    except jg.InputError as error:
        assert "file.txt" in str(error)
    else:
        assert isinstance(found, jg.io.Network | jg.weights.Weights)


def test_files_of_other_libraries(folder):
    graph = nx.les_miserables_graph()
    for suffix, write in {
        "gml": nx.write_gml,
        "graphml": nx.write_graphml,
        "net": nx.write_pajek,
    }.items():
        write(graph, folder / f"other.{suffix}")
        assert undirected(links(jg.io.read(folder / f"other.{suffix}"))) == undirected(graph.edges)
    igraph.Graph.Famous("Zachary").write_pajek(str(folder / "other.net"))
    assert jg.io.read(folder / "other.net").links == 78


def test_a_pajek_matrix_has_each_link_once_and_its_direction(read):
    symmetric = read("*Vertices 3\n*Matrix\n0 1 1\n1 0 0\n1 0 0\n", keep_repeats=True)
    assert symmetric.graph.degrees.tolist() == [2, 1, 1]
    directed = read("*Vertices 3\n*Matrix\n0 1 0\n1 0 0\n1 0 0\n", directed=True)
    assert links(directed) == {("1", "2"), ("2", "1"), ("3", "1")}


@pytest.mark.parametrize("encoding", ["klingon", "undefined"])
def test_an_encoding_that_decodes_nothing_is_refused(read, encoding):
    with pytest.raises(jg.InputError, match="Unknown encoding"):
        read("1 2\n", encoding=encoding)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"Zo\xeb b\nb c\n", "Zoë"),
        (b"O\x92Neil b\nb c\n", "O\u2019Neil"),
        (b"Zo\xeb\x81 b\nb c\n", "Zoë\x81"),
        (b"MZ b\nb c\n\x1a", "MZ"),
        (b"a b\nb c\n" + bytes(512), "a"),
        ("北京 b\nb c\n".encode(), "北京"),
        ("Zoë b\nb c\n".encode("utf-32"), "Zoë"),
        ("1 2\n".encode("utf-16-le"), "1"),
        ("1 2".encode("utf-16-be"), "1"),
        (
            '<?xml version="1.0" encoding="ISO-8859-2"?><graphml><graph>'
            '<edge source="Łódź" target="b"/></graph></graphml>'.encode("iso-8859-2"),
            "Łódź",
        ),
    ],
)
def test_short_files_are_decoded_rightly(read, content, name):
    assert read(content).names[0] == name


def test_a_late_accent_and_mixed_encodings(read):
    assert read(b"a b\n" * 100_000 + b"b Zo\xeb\n").names[-1] == "Zoë"
    with pytest.raises(jg.InputError, match="line 2 is UTF-8, but others are not"):
        read(b"Zo\xeb b\nZo\xc3\xab c\n")
