"""Messages must read well whatever names and numbers are put into them."""

import functools

import jax
import pytest

import jaxgraphs as jg

PATH = [[0, 1], [1, 2]]


def function(graph):
    return graph.degrees


def observable(graph):
    return graph.degrees


@pytest.mark.parametrize(
    ("term", "coefficient", "text"),
    [
        (lambda graph: graph.degrees, 1, "The function that you gave must return one real number"),
        (observable, 1, "The function that you gave must return one real number"),
        (function, 1, "The function 'function' must return one real number"),
        (function, 1, "its result is of type int32 and shape [8]."),
        (lambda graph: (1, 2), 1, "its result is of type tuple."),
        (lambda graph: graph.size, 1, "The function that you gave failed on one graph"),
        (lambda key, graph: 1.0, 1, "The function that you gave takes a key"),
        (lambda graph: graph.edges.sum(), 1, "The function that you gave would count absent links"),
        (functools.partial(function), "x", "The coefficient of the function that you gave must"),
        ("degree_distribution", 1, "'degree_distribution' gives an array for each graph"),
    ],
)
def test_a_faulty_term_is_named_plainly(term, coefficient, text):
    with pytest.raises(jg.InputError) as caught:
        jg.SimpleGraphs(8, fugacity=0.1, terms={term: coefficient})
    assert text in str(caught.value)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: jg.SimpleGraphs(1, 1), "of 1 node has"),
        (lambda: jg.BipartiteGraphs((1, 1), 2), "at most 1 link,"),
        (lambda: jg.SimpleGraphs(8, connected=True, fugacity=1, max_links=2), "Raise max_links"),
        (lambda: jg.SimpleGraphs(8, weights={30: 1}, fugacity=1), "has a link"),  # and no warning
        (lambda: jg.Trees(8, lambda n: -n), "The weight of degree 1 is negative"),
        (lambda: jg.theory.phase(lambda n: 0 * n), "These weights allow no degree"),
        (
            lambda: jg.draw(jax.random.key(0), jg.BipartiteGraphs((2, 2), 2, {0: 1, 1: 3, 2: 1})),
            "for bipartite graphs",
        ),
        (lambda: jg.configuration_model(jax.random.key(0), [0, 0]), "The sum of the degrees"),
        (lambda: jg.Graphs.from_edges([[0, 1], [1]], 3), "Every link must have two ends"),
        (
            lambda: jg.metropolis(
                jax.random.key(0), jg.SimpleGraphs(3, 2), jg.Graphs.from_edges(PATH, 3), 1, "leaf"
            ),
            "Unknown move 'leaf'",
        ),
    ],
)
def test_a_refusal_is_in_the_users_terms(call, text):
    with pytest.raises(jg.InputError, match=text):
        call()


def test_a_gml_edge_with_no_target_is_not_said_to_name_the_node_none(read):
    with pytest.raises(jg.InputError, match="an edge lacks its source or its target"):
        read("graph [ node [ id 1 ] edge [ source 1 ] ]", "file.gml")


def test_one_row_with_a_missing_end_is_counted_in_the_singular(read):
    assert any("in 1 row." in note for note in read("source,target\na,b\nc,NA\n").notes)
