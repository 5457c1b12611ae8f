"""Searches that could give a precise, wrong number are right, or warn."""

import math

import hard_laws
import jax.numpy as jnp
import laws
import pytest
import rare_laws
from hard_cases import TWO_PHASES, warned

import jaxgraphs as jg

pytestmark = pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")


@pytest.mark.long
def test_the_remedy_for_two_phases_gives_the_truth(key):
    law = jg.rare.distribution(key, TWO_PHASES, "max_degree", low=3, high=63, error=0.3)
    exact = rare_laws.max_degree(64, hard_laws.attractive(5, 64))
    miss = law["log10_probability"] - [exact[degree] for degree in range(3, 64)]
    assert (abs(miss) < 4 * law["log10_error"]).all()


@pytest.mark.long
def test_a_tail_is_weighed_against_the_other_phase(key):
    tail = jg.rare.probability(key, TWO_PHASES, "max_degree", at_most=3)
    assert abs(tail.log10 + 19.948) < 3 * tail.log10_error < 0.4


@pytest.mark.slow
def test_a_tail_is_not_ok_while_the_phases_stay_apart(key):
    tail, text = warned(jg.rare.probability, key, TWO_PHASES, "max_degree", at_most=3, effort=1e-3)
    assert (tail.status, tail.log10_error) == ("not mixed", math.inf) and "not mixed" in text


@pytest.mark.long
def test_the_remedy_for_wide_gaps_gives_the_truth(key):
    table = {1: 1.0, 3: 0.3, 9: 0.05}

    def trees(weights):
        return jg.Trees(34, weights, link_log_weight=lambda m, n: 0 * m)

    def in_gaps(graph):
        return (~jnp.isin(graph.degrees, jnp.array(list(table)))).sum()

    text = warned(jg.sample, key, trees(table), 64, 4, "leaves", burn_in=512, spacing=512)[1]
    assert "give the missing degrees weights" in text
    filled = trees({degree: 0.7**degree for degree in range(1, 10)} | table)
    found = jg.rare.probability(key, filled, in_gaps, at_most=0, measure="leaves")
    leaves, error = found.averages["leaves"]
    assert abs(leaves - hard_laws.tree_leaves(34, laws.tabled(table))) < 3 * error < 1


@pytest.mark.long
def test_a_phase_that_lies_only_in_the_tail_is_not_hidden(key):
    """From 100 leaves on a hub outweighs the other trees, by up to 29 decades."""
    weight = hard_laws.attractive(4, 128)
    logs = [-math.inf, *(math.log(weight(degree)) for degree in range(1, 128))]
    trees = jg.Trees(128, jg.weights.table(logs, log=True))
    law, text = warned(jg.rare.distribution, key, trees, "leaves", low=50, effort=0.1, error=0.2)
    sound = rare_laws.assert_matches(law, rare_laws.weighted_leaves(128, weight))
    assert set(sound) >= set(range(50, 80)) and "may fall into phases" in text
