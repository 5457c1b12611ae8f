"""Whether a fit has a maximum, against the convex hull of all graphs."""

import math

import likelihoods
import networkx as nx
import numpy as np
import pytest
from scipy.spatial import ConvexHull

import jaxgraphs as jg
from jaxgraphs.chains.job import Job
from jaxgraphs.workflows.families.family import Family
from jaxgraphs.workflows.infer import directions, existence
from jaxgraphs.workflows.infer.problem import NoEstimate, Problem

pytestmark = pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")


@pytest.mark.long
@pytest.mark.parametrize(
    ("term", "by_partners"), [("triangles", np.arange(5) / 3), ("gwesp:0", np.arange(5) > 0)]
)
def test_the_maximum_is_at_infinity_exactly_on_the_surface_of_the_hull(term, by_partners):
    def family(a, b):
        return jg.SimpleGraphs(6, fugacity=math.exp(a), terms={term: b})

    table = np.column_stack([np.ones(5), by_partners])
    faces = ConvexHull(likelihoods.all_censuses(6) @ table).equations
    graphs = [graph for graph in nx.graph_atlas_g() if len(graph) == 6 and graph.edges]
    on_surface, refused = [], []
    for graph in graphs[::2]:
        on_surface.append((faces @ [*likelihoods.partner_census(graph) @ table, 1]).max() > -1e-9)
        problem = Problem(Family(family, "ab"), ["a", "b"], np.zeros(2), jg.io.read(graph))
        try:
            existence.require_maximum(problem, np.zeros(2, np.uint32), Job())
            refused.append(False)
        except NoEstimate as account:
            refused.append("at infinity" in str(account) or account)
    assert refused == on_surface and 10 < sum(on_surface) < len(on_surface) - 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "family", "account"),
    [
        (
            nx.karate_club_graph(),
            lambda a, b: jg.SimpleGraphs(34, 78, terms={"leaves": a, "links": b}),
            "b has no effect",
        ),
        (
            nx.karate_club_graph(),
            lambda a, b: jg.SimpleGraphs(34, fugacity=a * b),
            "a and b cannot be told apart",
        ),
        (
            nx.barabasi_albert_graph(30, 1, 1),
            lambda a, b: jg.Trees(30, jg.weights.growing_network(a + 2 * b)),
            "a and b cannot be told apart",
        ),
        (
            nx.grid_2d_graph(10, 10),
            lambda a, b: jg.SimpleGraphs(100, 180, terms={"leaves": a, "triangles": b}),
            "keeps growing as a falls and b falls",
        ),
    ],
)
def test_the_account_names_the_parameters_at_fault(key, network, family, account):
    fit = jg.infer(key, network, family, {"a": 1, "b": 1})
    assert not fit.converged and account in fit.notes[0] and math.isnan(fit.aic)


@pytest.mark.slow
def test_an_exact_fit_leaves_a_start_at_the_edge(key):
    def family(a, b):
        if b < 0:
            raise ValueError("b must not be negative")
        return jg.Trees(200, jg.weights.power_law(2 + b, math.exp(a)))

    tree = jg.draw(key, family(-1, 1))[0]
    inside, edge = (jg.infer(key, tree, family, {"a": a, "b": b}) for a, b in ((-1, 1), (3, 0)))
    assert inside.converged and edge.values == pytest.approx(inside.values, abs=1e-4)


def upwards(graph):
    return ((graph.edges[:, 0] < graph.edges[:, 1]) & graph.present).sum()


def squared_degrees(graph):
    return (graph.degrees**2).sum()


@pytest.mark.slow
@pytest.mark.parametrize(("nodes", "links"), [(3, 3), (500, 700)])
def test_only_terms_that_ignore_directions_get_a_note(nodes, links):
    same = jg.observables.matching_links(np.arange(nodes) % 2)
    wanted = ["links", same, "reciprocated_links", upwards, "triangles", squared_degrees]
    terms = dict.fromkeys(wanted, 0.0)
    ensemble = jg.DirectedGraphs(nodes, fugacity=links / nodes**2, simple=True, terms=terms)
    notes = directions.ignored(Family(lambda: ensemble, ()).at({}), links)
    assert [note.message.split()[2] for note in notes] == ["triangles", "squared_degrees"]
