"""Lists of all pairs, and respondents with nominees, give the links that they mean."""

from itertools import combinations, permutations, product

import pytest
from folders import DATA

import jaxgraphs as jg

PATH = {"ab", "bc", "cd"}


def links(network):
    return {"".join(network.names[end] for end in link) for link in network.graph.edges.tolist()}


def listed(pairs, yes="1", no="0", more=""):
    return "".join(f"{a},{b},{yes if a + b in PATH else no}{more}\n" for a, b in pairs)


@pytest.mark.parametrize(
    "values", [("1", "0"), ("0.5", "0.0"), ("TRUE", "FALSE"), ("yes", "no"), "YN", "TF"]
)
@pytest.mark.parametrize(
    "pairs",
    [[*product("abcde", repeat=2)], [*permutations("abcde", 2)], [*combinations("abcde", 2)]],
)
def test_a_zero_among_all_pairs_is_no_link(read, pairs, values):
    network = read("from,to,tie\n" + listed(pairs, *values))
    assert (links(network), network.nodes, network.self_loops) == (PATH, 5, 0)
    assert any("no link" in note for note in network.notes)


def test_all_pairs_within_groups_or_between_two_modes(read):
    assert links(read(listed([*combinations("abcd", 2), *combinations("wxyz", 2)]))) == PATH
    network = read(listed(product("ac", "bde")))
    assert (links(network), network.modes.tolist()) == ({"ab", "cd"}, [0, 1, 1, 1, 0])


def test_chosen_columns_do_not_make_a_zero_a_link():
    network = jg.io.read(DATA / "inputs" / "all-pairs.csv", columns=(1, 2), directed=True)
    assert links(network) == {"12", "21", "23", "34", "45"}


@pytest.mark.parametrize(
    "text",
    [
        listed(permutations("abcde", 2), more=",0").replace("d,e,0,0", "d,e,0,1"),
        listed([*permutations("abcde", 2)][:-1]).replace("d,e,0\n", ""),
        listed(combinations("abcde", 2), more=",2020") + listed(["ab"], more=",2021"),
    ],
)
def test_a_doubtful_list_of_pairs_asks_for_the_column(read, text):
    with pytest.raises(jg.InputError, match="with --where"):
        read(text)
    assert links(read(text, where=3)) == PATH
    assert read(text, where="all").links >= 9


def test_where_applies_to_any_edge_list(read):
    text = "source,target,advice\na,b,1\nb,c,0\nc,d,2\n"
    assert links(read(text)) == PATH
    assert links(read(text, where="Advice")) == {"ab", "cd"}


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("tie", "no column is named 'tie'"),
        ("kind", "Column 4 is not one"),
        (9, "Column 9 is not one"),
        (1, "other than the ends"),
        (0, "at least 1"),
        ("advice", "line 3.*whether this pair is linked"),
        ("none", "0 in every row"),
    ],
)
def test_a_bad_where_is_refused(read, where, message):
    with pytest.raises(jg.InputError, match=message):
        read("source,target,advice,kind,none\n1,2,1,kin,0\n2,3,NA,kin,0\n", where=where)


def test_each_respondent_links_to_each_nominee():
    network = jg.io.read(DATA / "inputs" / "nominations.csv", directed=True)
    assert links(network) == set("12 14 23 31 35 36 56 52 64 61 63".split())


@pytest.mark.parametrize(
    "text",
    [
        "id,age,friend1,friend2\n1,12,2,3\n2,13,3,NA\n3,12,4,NA\n4,14,NA,NA\n5,12,NA,NA\n",
        ",id,friend_1,friend_2\n0,3,4.0,\n1,1,2.0,3.0\n2,2,3.0,\n3,4,,\n4,5,,\n",
    ],
)
def test_nominations_among_other_columns(read, text):
    network = read(text, directed=True)
    assert (links(network), network.nodes) == ({"12", "13", "23", "34"}, 5)


def test_doubtful_nominations_are_read_from_the_chosen_columns(read):
    text = "id,friend1,friend2,advice1,advice2\na,b,c,d,\nb,c,,a,d\nc,d,a,b,\nd,,,a,\n"
    with pytest.raises(jg.InputError, match="--columns"):
        read(text)
    network = read(text, columns=("id", "friend1", "friend2"), directed=True)
    assert links(network) == {"ab", "ac", "bc", "cd", "ca"}


@pytest.mark.parametrize("header", ["Source,Target,Target", "from,to,to2"])
def test_several_targets_are_not_cut_down_to_the_first(read, header):
    text = f"{header}\na,b,c\nb,c,\nc,d,a\n"
    with pytest.raises(jg.InputError, match="not plain which columns"):
        read(text)
    assert links(read(text, columns=(1, 2, 3), directed=True)) == {"ab", "ac", "bc", "cd", "ca"}


def test_a_dot_on_the_diagonal_is_a_missing_value(read):
    text = listed(permutations("abcde", 2)) + "".join(f"{node},{node},.\n" for node in "abcde")
    assert links(read(text)) == PATH


def test_a_code_for_nobody_is_not_a_node(read):
    with pytest.raises(jg.InputError, match="line 3.*'0'.*nobody"):
        read("id,friend1,friend2\n1,2,3\n2,3,0\n3,0,0\n", columns=(1, 2, 3))
