"""`matching_links` and `node_covariate`, as observables and as terms."""

import pickle

import laws
import numpy as np
import pandas as pd
import pytest
from cases import assert_samples
from hypothesis import given
from hypothesis import strategies as st

import jaxgraphs as jg
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.observables import matching_links, node_covariate
from jaxgraphs.observables.attributes import of_network
from jaxgraphs.samplers.sampler import Sampler

LABELS, VALUES = ["b", "a", "b", "c", "a"], [0.3, -1.25, 0.0, 2.0, 0.7]


def matches(links, nodes):
    return sum(LABELS[a] == LABELS[b] for a, b in links)


def covariate(links, nodes):
    return sum(VALUES[a] + VALUES[b] for a, b in links)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.booleans()), min_size=6))
def test_values_on_any_links(rows):
    rows = np.array(rows[:6])
    graph = jg.Graphs.from_edges(rows[:, :2], 5, present=rows[:, 2] == 1)
    links = rows[rows[:, 2] == 1, :2]
    assert matching_links(LABELS)(graph) == matches(links, 5)
    assert node_covariate(VALUES)(graph) == pytest.approx(covariate(links, 5), abs=1e-5)


def uniform_tree(n):
    return laws.uniform(n - 1)


CASES = {
    "trees": lambda terms: (jg.Trees(5, terms=terms), laws.trees(5, uniform_tree)),
    "causal": lambda terms: (jg.CausalTrees(5, terms=terms), laws.causal(5, uniform_tree)),
    "simple": lambda terms: (jg.SimpleGraphs(5, 3, terms=terms), laws.simple(5, 3, laws.uniform)),
    "directed": lambda terms: (
        jg.DirectedGraphs(5, fugacity=0.2, max_links=2, terms=terms),
        laws.fluctuating(5, 2, 0.2, [laws.uniform] * 2, False),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "on_matches"), [*((case, 0.8) for case in CASES), ("trees", 0)], ids=str
)
def test_terms_match_enumeration(key, case, on_matches):
    """Without `matching_links`, a tree moves in the form of its code."""
    terms = {node_covariate(VALUES): -0.3}
    terms |= {matching_links(LABELS): on_matches} if on_matches else {}
    ensemble, law = CASES[case](terms)
    assert all(term.is_local for term in Sampler(spec_of(ensemble)).kernel.terms)
    assert_samples(key, ensemble, laws.tilted(law, 5, {matches: on_matches, covariate: -0.3}))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(assortativity|clustering)")
def test_a_result_keeps_the_attributes_of_its_terms(key, tmp_path):
    def ensemble(labels):
        terms = {matching_links(labels, "home town"): 0.5, node_covariate(VALUES): 0.1}
        return jg.SimpleGraphs(5, 3, terms=terms)

    run = jg.sample(key, ensemble(LABELS), 32, 4, out=tmp_path / "run.nc")
    _, stored, graphs = jg.io.load(tmp_path / "run.nc")
    assert repr(stored).endswith("0.5 * matching_links_home_town, 0.1 * node_covariate)")
    assert (jg.log_weight(stored, graphs) == jg.log_weight(ensemble(LABELS), graphs)).all()
    assert (run["matching_links_home_town"][:, -1] == matching_links(LABELS)(graphs)).all()
    with pytest.raises(ValueError, match="Cannot resume"):
        jg.sample(key, ensemble("a a b b c".split()), 32, 4, out=tmp_path / "run.nc", resume=True)


def test_equal_data_give_one_observable():
    made = matching_links(LABELS, "office")
    assert made == matching_links(pd.Series([7, 3, 7, 0, 3]), "office") != matching_links(LABELS)
    assert made == pickle.loads(pickle.dumps(made))
    assert made == of_network("matching_links:office", {"office": np.array(LABELS)})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: matching_links(["a", None]), "no entry for node 1"),
        (lambda: matching_links(pd.array([1, None])), "no entry for node 1"),
        (lambda: node_covariate([np.nan, 1]), "no entry for node 0"),
        (lambda: node_covariate([np.inf, 1]), "another unit"),
        (lambda: node_covariate(LABELS), "use matching_links"),
        (lambda: matching_links("office"), "one entry for each node"),
        (lambda: jg.Trees(6, terms={matching_links(LABELS): 1}), "made for 5 nodes"),
        (lambda: node_covariate(VALUES)(jg.Graphs.from_edges([[0, 1]], 2)), "made for 5 nodes"),
        (lambda: jg.Trees(6, terms={"matching_links:office": 1}), "attributes of a network"),
        (lambda: jg.Trees(6, terms={matching_links: 1}), "Call it"),
        (lambda: of_network("node_covariate:age", {"sex": LABELS}), "It has 'sex'"),
    ],
)
def test_bad_attributes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
