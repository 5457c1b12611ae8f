"""The pseudo-likelihood against a logistic regression, and the fits that it makes exact."""

import itertools
import math

import jax.numpy as jnp
import laws
import networkx as nx
import numpy as np
import pytest
from scipy import optimize, special

import jaxgraphs as jg
from jaxgraphs.workflows.infer import approach, estimation

pytestmark = pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")
KARATE = nx.Graph(nx.karate_club_graph().edges)
PAIRS = list(itertools.combinations(range(34), 2))
LINKED = np.array([KARATE.has_edge(*pair) for pair in PAIRS])
NETWORK = jg.Graphs.from_edges(list(KARATE.edges), 34)


def regression(changes):
    """Return the coefficients of the links and of `changes`, their errors and the maximum."""
    rows = np.column_stack([np.ones(len(PAIRS)), changes])
    best = optimize.minimize(
        lambda x: -special.log_expit(np.where(LINKED, 1, -1) * (rows @ x)).sum(), (0, 0)
    )
    chances = special.expit(rows @ best.x)
    information = (rows.T * chances * (1 - chances)) @ rows
    return best.x, np.sqrt(np.diag(np.linalg.inv(information))), -best.fun


def fitted(key, term, **options):
    def family(a, b):
        return jg.SimpleGraphs(34, fugacity=math.exp(a), terms={term: b})

    return jg.infer(key, NETWORK, family, {"a": 0, "b": 0}, measure="leaves", **options)


def within_halves(graph):
    first, second = graph.edges.T < 17
    return jnp.sum((first == second) & graph.present)


@pytest.mark.slow
def test_links_alone_have_their_closed_form(key):
    def family(a):
        return jg.SimpleGraphs(34, fugacity=math.exp(a))

    found, share = jg.infer(key, NETWORK, family, {"a": 0}, measure="leaves"), 78 / 561
    assert (found.method, found.monte_carlo_errors) == ("exact", {"a": 0})
    assert found.values["a"] == pytest.approx(special.logit(share), abs=1e-3)
    assert found.errors["a"] == pytest.approx((78 * (1 - share)) ** -0.5, rel=1e-3)
    assert found.log_likelihood == pytest.approx(78 * math.log(share) + 483 * math.log(1 - share))


@pytest.mark.slow
def test_a_sum_over_links_is_fitted_exactly(key):
    values, errors, height = regression([(a < 17) == (b < 17) for a, b in PAIRS])
    found = fitted(key, within_halves)
    assert found.method == "exact"
    np.testing.assert_allclose([*found.values.values()], values, atol=2e-3)
    np.testing.assert_allclose([*found.errors.values()], errors, rtol=2e-3)
    assert found.log_likelihood == pytest.approx(height)


@pytest.mark.slow
@pytest.mark.parametrize("term", ["gwesp:0.7", lambda graph: jnp.sqrt(graph.degrees).sum()])
def test_dependent_links_go_to_the_chains_from_the_maximum_pseudolikelihood(key, monkeypatch, term):
    def statistic(links):
        if callable(term):
            return np.sqrt(laws.degrees_of(links, 34)).sum()
        return laws.gwesp(links, 34)

    def search(*arguments):
        raise StopIteration(arguments[-1].values)

    links = {pair for pair, is_link in zip(PAIRS, LINKED, strict=True) if is_link}
    changes = [statistic(links | {pair}) - statistic(links - {pair}) for pair in PAIRS]
    monkeypatch.setattr(estimation, "Search", search)
    with pytest.raises(StopIteration) as start:
        fitted(key, term)
    values, errors, _ = regression(changes)
    assert (abs(start.value.value - values) < 0.02 * errors).all()


@pytest.mark.parametrize(("centre", "share"), [((4, 0), 0.25), ((1, 2), 0.5), ((0.1, 0), 2)])
def test_the_share_of_a_step_that_stays_within_a_square(centre, share):
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=2)))
    assert approach.share_within_hull(corners + centre) == pytest.approx(share)
