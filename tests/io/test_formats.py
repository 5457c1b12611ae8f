"""Each kind of file is read correctly, or refused with a remedy that reads it correctly."""

import random
import re
import subprocess

import igraph
import layouts
import networkx as nx
import numpy as np
import pytest
from folders import DATA
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import jaxgraphs as jg

INPUTS = DATA / "inputs"
# The files that need no option, and their numbers of nodes, links and components.
EXPECTED_COUNTS = {
    "matrix-labelled.csv matrix-header-only.csv numbered-tips.nwk": (5, 4, 1),
    "two-mode-matrix.net two-mode-ids.csv": (5, 4, 1),
    "interactions.sif": (4, 4, 1),
    "arrows.txt matrix-3x3.txt": (3, 3, 1),
    "time-first-header.csv edge-id-first.csv triples.tsv": (4, 3, 1),
    "weighted.txt": (4, 5, 1),
    "short.adjlist": (8, 7, 1),
    "cubic.metis.graph": (6, 9, 1),
    "simple.gexf": (2, 1, 1),
    "description.net project.paj title-line.net inf-weight.gml": (3, 2, 1),
    "padded-boolean.graphml vector-attribute.graphml mixed-directions.graphml": (3, 2, 1),
    "lowercase.mtx no-banner.mtx commented-size.edgelist": (3, 2, 1),
    "line-break-in-name.csv removals.konect": (4, 2, 2),
    "reticulate.nwk": (7, 7, 1),
    "all-pairs.csv translated.nex": (5, 4, 1),
    "nominations.csv": (6, 10, 1),
    "upper-case-header.csv": (5, 5, 1),
    "node-link.json": (3, 2, 1),
    "sparse.npz matrix.mat": (4, 4, 1),
}


def counts(network):
    return network.nodes, network.links, network.components


def named_links(network):
    return {frozenset(network.names[end] for end in link) for link in network.graph.edges.tolist()}


def remedies(error, ends=(1, 2)):
    """Return each set of options that an error's message offers, as keywords of `read`.

    A message leaves the choice of columns to the user, who knows that they are `ends`.
    """
    found = [{"columns": ends}] if re.search(r"--columns(,| and)", str(error)) else []
    for offer in re.findall(r"give ((?: ?--[a-z-]+(?: (?!--)[a-z]+\b)?)+)", str(error)):
        words = re.findall(r"--(no-)?([a-z]+) ?(\w*)", offer)
        if "--columns" not in offer:
            found.append({name: value or not negated for negated, name, value in words})
    if "--no-header" in str(error):
        found += [{"header": False}, {"header": True}]
    return [options for options in found if "delimiter" not in options]


def is_read(read, text, expected, ends, depth=0, **options):
    """Return whether the links are read correctly, after following at most two remedies."""
    try:
        return named_links(read(text, **options)) == expected
    except jg.InputError as error:
        return depth < 2 and any(
            is_read(read, text, expected, ends, depth + 1, **options | remedy)
            for remedy in remedies(error, ends)
        )


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [(name, {}, expected) for names, expected in EXPECTED_COUNTS.items() for name in names.split()]
    + [
        ("mixed-sections.net", {"directed": True}, (3, 3, 1)),
        ("mixed-directions.graphml", {"directed": True}, (3, 3, 1)),
        ("symmetric-directed.mtx", {"directed": True}, (3, 4, 1)),
        ("skew.mtx", {"keep_repeats": True}, (3, 2, 1)),
        ("time-first-header.csv", {"columns": ("j", "I")}, (4, 3, 1)),
        ("two-mode-ids.csv", {"bipartite": False}, (3, 2, 1)),
    ],
)
def test_files_that_are_read(name, options, expected):
    assert counts(jg.io.read(INPUTS / name, **options)) == expected


def test_the_first_remedy_reads_a_doubtful_matrix():
    with pytest.raises(jg.InputError, match="two kinds: give --bipartite"):
        jg.io.read(INPUTS / "matrix-two-mode.txt")
    assert counts(jg.io.read(INPUTS / "matrix-two-mode.txt", bipartite=True)) == (9, 8, 1)


@pytest.mark.parametrize(
    ("name", "ends", "expected", "shown"),
    [
        ("time-first.dat", (2, 3), (4, 3, 1), r"1 +2 +3\n"),
        ("paired-columns.csv", (1, 4), (8, 5, 3), r"6 +7\n +ENTITYA +TYPEA.*\n +KIN1"),
        ("routes.dat", (3, 5), (4, 5, 1), r"8 +9\n +XA +71 +AAA"),
    ],
)
def test_a_wide_table_is_shown_and_no_columns_are_offered(name, ends, expected, shown):
    with pytest.raises(jg.InputError, match=f"(?s)--columns.*{shown}") as caught:
        jg.io.read(INPUTS / name)
    assert not re.search(r"--columns \d", str(caught.value))
    assert counts(jg.io.read(INPUTS / name, columns=ends)) == expected


def test_second_names_for_the_nodes_raise_no_doubt(read):
    rows = (f"{a},{b},P{a},P{b},gene{a},gene{b}\n" for a, b in nx.karate_club_graph().edges)
    assert counts(read("GeneA,GeneB,CodeA,CodeB,SymbolA,SymbolB\n" + "".join(rows))) == (34, 78, 1)


def test_two_weights_that_share_a_few_values_raise_no_doubt(read):
    rows = (f"u{n % 6},v{n % 7},{3 * n + 1},{n % 5 + 2}\n" for n in range(30))
    assert counts(read("".join(rows))) == (13, 30, 1)


def test_a_third_kind_of_thing_leaves_the_ends_in_doubt(read):
    rows = (f"site{n % 2},plant{n % 5},bee{n % 7}\n" for n in range(20))
    text = "site,plant,pollinator\n" + "".join(rows)
    with pytest.raises(jg.InputError, match="not plain which columns"):
        read(text)
    assert counts(read(text, columns=(2, 3))) == (12, 20, 1)


def test_a_table_in_which_no_id_recurs_is_not_taken_for_links(read):
    text = "code,number,digits\n" + "".join(f"C{n},{7 * n + 100},2\n" for n in range(12))
    with pytest.raises(jg.InputError, match="not plain which columns"):
        read(text)


def test_a_pajek_matrix_with_a_column_of_sums_is_refused():
    with pytest.raises(jg.InputError, match="3 entries.*calls for 2.*extra column"):
        jg.io.read(INPUTS / "row-sums.net")


@pytest.mark.parametrize(
    ("name", "known_as"),
    [
        ("isolate.dl", "UCINET DL"),
        ("two-matrices.dl", "UCINET DL"),
        ("plain.dot", "DOT"),
        ("dimacs.col", "DIMACS"),
        ("tuples.txt", "tuples"),
        ("simple.gdf", "GDF"),
        ("simple.tgf", "TGF"),
        ("weighted.lgl", "LGL"),
        ("edge-index-2-rows.csv", "edge index"),
    ],
)
def test_other_formats_are_named_whatever_the_suffix(read, name, known_as):
    with pytest.raises(jg.InputError, match=known_as):
        read((INPUTS / name).read_text())


def test_the_conversions_that_messages_give(read, tmp_path):
    for name, made in (("dimacs.col", "network.net"), ("tuples.txt", "network.csv")):
        with pytest.raises(jg.InputError) as caught:
            jg.io.read(INPUTS / name)
        command = re.search(r": ((awk|tr) .*)", str(caught.value))[1]
        subprocess.run(command.replace("FILE", f"'{INPUTS / name}'"), shell=True, cwd=tmp_path)
        assert counts(jg.io.read(tmp_path / made)) == (4, 3, 1)
    assert counts(jg.io.read(igraph.Graph.Read_Lgl(str(INPUTS / "weighted.lgl")))) == (4, 4, 1)
    for encode in (nx.to_graph6_bytes, nx.to_sparse6_bytes):
        with pytest.raises(jg.InputError, match="graph6"):
            read(encode(nx.petersen_graph(), header=False))


@pytest.mark.slow
@pytest.mark.parametrize("layout", layouts.ALL)
@settings(max_examples=25)
@given(
    st.integers(5, 24),
    st.floats(1, 2),
    st.sampled_from(list(layouts.NAMES)),
    st.sampled_from(" ,\t"),
    st.integers(0, 2**20),
)
def test_no_layout_is_read_as_another_graph(read, layout, nodes, density, naming, mark, seed):
    graph, names = (
        nx.gnm_random_graph(nodes, int(density * nodes), seed),
        layouts.NAMES[naming](nodes),
    )
    text = layouts.text(layout, layouts.ALL[layout](graph, names, random.Random(seed)), mark)
    names = layouts.NAMES["from 1"](nodes) if layout in layouts.BY_POSITION else names
    expected = {frozenset((names[a], names[b])) for a, b in graph.edges}

    ends = layouts.ENDS.get(layout, (1, 2))
    if layout == "triangle of a matrix":
        with pytest.raises(jg.InputError):
            read(text)
    else:
        assert is_read(read, text, expected, ends)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.integers(12, 60), st.sampled_from(list(layouts.NAMES)), st.integers(0, 2**20))
def test_a_wide_table_is_read_rightly_or_refused(read, nodes, naming, seed):
    graph, names = nx.gnm_random_graph(nodes, 2 * nodes, seed), layouts.NAMES[naming](nodes)
    rows, ends = layouts.wide(graph, names, random.Random(seed))
    expected = {frozenset((names[a], names[b])) for a, b in graph.edges}
    assert is_read(read, layouts.text("wide", rows, ","), expected, ends)


@pytest.mark.parametrize(
    "layout", [*layouts.EDGE_LISTS, *layouts.NEIGHBOURS, *layouts.SURVEYS, "matrix", "metis"]
)
def test_usual_layouts_need_no_option(read, layout):
    graph = nx.Graph(nx.karate_club_graph().edges)
    graph = nx.convert_node_labels_to_integers(graph)
    for naming in layouts.NAMES.values():
        rows = layouts.ALL[layout](graph, naming(34), random.Random(0))
        assert counts(read(layouts.text(layout, rows, ","))) == (34, 78, 1)


@given(st.integers(3, 9), st.integers(3, 9), st.integers(0, 2**20), st.booleans())
def test_two_mode_tables_keep_their_rows_and_columns(read, height, width, seed, labelled):
    table = np.random.default_rng(seed).random((height, width)) < 0.4
    table[0, 0] = True
    rows = table.astype(int).tolist()
    if labelled:
        rows = [["", *(f"site {n}" for n in range(width))]] + [
            [f"s{n}", *r] for n, r in enumerate(rows)
        ]
    network = read(layouts.text("", rows, ","), bipartite=None if labelled else True)
    assert network.modes.tolist() == [0] * height + [1] * width
    assert network.graph.edges.tolist() == (np.argwhere(table) + np.array([0, height])).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a->b\nb->c\n", "a~b b~c"),
        ("New York -> Boston\nBoston <- Los Angeles\n", "New York~Boston Los Angeles~Boston"),
        ("# time src dst\n1 1 2\n2 2 3\n3 3 1\n", "1~2 2~3 3~1"),
        ("case_id,source,target\n1,a,b\n2,b,c\n", "a~b b~c"),
        ("head\trelation\ttail\nA\tr\tB\nB\tr\tC\n", "A~B B~C"),
        ("id,parent,name\n1,,a\n2,1,b\n3,1,c\n", "2~1 3~1"),
        ("2020-01-01 10:00:00 a b\n2020-01-02 11:00:00 b c\n", "a~b b~c"),
        ("1 2 5\n2 3 1\n3 4 2\n4 1 3\n", "1~2 2~3 3~4 4~1"),
        ('"(0, 0)","(0, 1)"\n"(0, 1)","(1, 1)"\n', "(0, 0)~(0, 1) (0, 1)~(1, 1)"),
        ("1 2\n\uff12 3\n", "1~2 2~3"),
        ("a: b, c\nb: c\n", "a~b a~c b~c"),
        ('node,neighbors\n1,"2,3"\n2,3\n3,\n', "1~2 1~3 2~3"),
        (",c,b,a\na,0,1,0\nb,1,0,0\nc,0,0,0\n", "a~b b~c"),
        (";a;b;c\na;NA;0,5;\nb;0,5;NA;1,5\nc;;;NA\n", "a~b b~a b~c"),
        ('"","V1","V2","V3"\n"1",0,1,0\n"2",0,0,1\n"3",0,0,0\n', "1~2 2~3"),
        ("*Vertices 3\n*Arcs\n1 2\n*Edgeslist\n2 3\n", "1~2 2~3 3~2"),
        (
            '<gexf><graph defaultedgetype="directed"><nodes><node id="1" label="a"/></nodes><edges>'
            '<edge source="1" target="b" weight="?"/><edge source="b" target="c" type="mutual"/>'
            "</edges></graph></gexf>",
            "a~b b~c c~b",
        ),
        (
            '<graphml><graph edgedefault="directed"><node id="1"><data key="x"><y:NodeLabel>a'
            '</y:NodeLabel></data></node><edge source="1" target="b"><data key="?">1</data></edge>'
            "</graph></graphml>",
            "a~b",
        ),
    ],
)
def test_links_and_their_directions(read, text, expected):
    network = read(text, directed=True)
    found = ["~".join(network.names[end] for end in link) for link in network.graph.edges.tolist()]
    assert " ".join(found) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0 {}\n {}\n1 1\n", {}, "no link"),
        (",a,b,c,note\na,0,1,0,x1\nb,1,0,1,x2\nc,0,1,0,x3\n", {}, "line 2.*matrix"),
        (",A,B,C\na,0,1,0\nb,0,0,1\nc,0,0,0\n", {}, "labels.*differ"),
        ("time,i\n20,1\n40,2\n", {}, "not plain which columns"),
        ("time,i,j\n", {}, "no link"),
        ("ego,alter,advice\n", {}, "no link"),
        ("id,u,v\n7,1,2\n8,2,3\nTotal,3,5\n", {}, "line 4.*total"),
        ("Id,Label\n1,Ann\n2,Bob\n", {}, "table of nodes"),
        ("tf,target,source\na,b,db1\nb,c,db1\nc,d,db2\n", {}, "not plain which columns"),
        ("foo,bar\n1,1\n1,2\n2,1\n3,2\n", {}, "--bipartite.*--no-bipartite"),
        (",a,b,c,d\na,0,1,0,0\nb,1,0,1,0\nc,0,1,0,1\n", {}, "labels.*differ"),
        ("1 1 0\n0 1 1\n1 0 1\n", {}, "--bipartite.*--no-bipartite"),
        (",a,b,c\na,0,NA,1\nb,1,0,1\nc,1,1,0\n", {}, "line 2.*missing"),
        ("2 3 4\n1 3 4\n1 2 4\n1 2 3\n", {"header": False}, "an edge list: give --columns"),
        ("1 2 +1 5\n2 3 +1 6\n1 2 -1 9\n", {}, "KONECT"),
        ("((1:0,5,2:0,3):0,1,3:0,2);", {}, "decimal comma"),
        ("4 4\n2 4\n1 3\n2 4\n", {"format": "metis"}, "6 neighbours"),
        ("999999999999 1\n2\n1\n", {"format": "metis"}, "limit"),
        ("A pp B\nB pp\n", {"format": "sif"}, "line 2"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><gexf/>', {"format": "gexf"}, "entities"),
        ('<!DOCTYPE g SYSTEM "x.dtd"><gexf>&a;</gexf>', {}, "entities"),
        ("<gexf>" + "<a>" * 50_000, {}, "not valid XML"),
        ("*Vertices 2\n*Edges\n1 2\n*Network b\n*Vertices 2\n", {}, "second network"),
        (
            "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n",
            {"directed": True},
            "no direction",
        ),
        ("1 2\n2 3\n", {"columns": (1, 3)}, "2 columns"),
        ("1 2\n2 3\n", {"columns": (0, 1)}, "at least 1"),
        ("1 2\n2 3\n", {"columns": 2}, "two different"),
        ("a,b\n1,2\n", {"columns": ("a", "c")}, "do not name two"),
        ("(a,b);", {"columns": (1, 2)}, "only an edge list"),
        ("*Vertices 3\n*Edges\n1 2\n2 3\n3 1\n", {"bipartite": True}, "one mode"),
        ("*Vertices 4\n*Edges\n1 2\n3 4\n", {"bipartite": True}, "2 components"),
    ],
)
def test_ambiguous_and_damaged_files_are_refused(read, text, options, message):
    with pytest.raises(jg.InputError, match=message):
        read(text, **options)


def test_a_doubtful_header_does_not_hide_the_choice_between_lists_and_links(read):
    text = "a b c\nd e\nf g h i\n"
    with pytest.raises(jg.InputError, match="header or a link"):
        read(text, format="edges")
    with pytest.raises(jg.InputError, match="later columns could hold nodes"):
        read(text)


def test_two_modes_survive_every_library_and_format(tmp_path):
    davis = nx.davis_southern_women_graph()
    davis.graph.clear()
    women = set(list(davis)[:18])
    sources = [davis, jg.io.to_igraph(jg.io.read(davis)), jg.io.to_networkx(jg.io.read(davis))]
    for suffix, write in {
        "gml": nx.write_gml,
        "graphml": nx.write_graphml,
        "gexf": nx.write_gexf,
    }.items():
        write(davis, tmp_path / f"davis.{suffix}")
    for name in ("ours.graphml", "ours.csv"):
        jg.io.write(jg.io.read(davis), tmp_path / name)
    for source in [*sources, *tmp_path.iterdir()]:
        network = jg.io.read(source)
        assert {network.names[node] for node in np.flatnonzero(network.modes == 0)} == women
        assert named_links(network) == set(map(frozenset, davis.edges))
    whole = jg.io.read(nx.to_scipy_sparse_array(davis), bipartite=True)
    half = jg.io.read(sparse.csr_array(nx.to_numpy_array(davis)[:18, 18:]))
    assert whole.modes.tolist() == half.modes.tolist() == [0] * 18 + [1] * 14


def test_nodes_keep_their_order_unless_two_modes_are_asked_for(read):
    text = "source,target\na,x\nb,x\na,y\nb,y\n"
    assert (read(text).names, read(text).modes.tolist()) == (["a", "x", "b", "y"], [0, 1, 0, 1])
    assert read(text, bipartite=True).names == ["a", "b", "x", "y"]
    assert read("source,target\nhub,a\nhub,b\n").modes is None


def test_a_sampled_bipartite_graph_keeps_its_rows():
    graph = jg.Graphs.from_edges([[0, 3], [2, 4], [2, 6]], 7)
    assert jg.io.read(graph, bipartite=True).modes.tolist() == [0, 0, 0, 1, 1, 1, 1]
