"""Ensembles with a phase that only a term or a link weight creates, and their exact answers.

Each weighs a graph by exp(strength * shape(x)), where x is a statistic whose law is known.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import hidden_laws
import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

import jaxgraphs as jg


class Case(NamedTuple):
    ensemble: Callable  # takes `terms` or `link_log_weight`
    statistic: Callable
    counts: Callable  # of the graphs, by the value of the statistic
    strength: float
    minor: dict  # the bound of the statistic in the phase that weighs less
    shape: Callable = lambda x: x
    degree: int | None = None  # for a link weight: that of both ends of the links that it favours

    def at(self, strength):
        if degree := self.degree:
            return self.ensemble(link_log_weight=lambda m, n: strength * (m == degree) * (n == m))

        def order(graph):
            return self.shape(self.statistic(graph))

        return self.ensemble(terms={order: strength})

    def law(self, strength):
        logs = _logarithms(self.counts)
        return softmax(logs + strength * self.shape(np.arange(len(logs))))

    def mean(self):
        law = self.law(self.strength)
        return law @ np.arange(len(law))

    def log10_of_minor(self):
        law = self.law(self.strength)
        return math.log10(
            law[self.minor.get("at_least", 0) :][: self.minor.get("at_most", 999) + 1].sum()
        )

    def likeliest_strength(self, value):
        shapes = self.shape(np.arange(len(self.law(0))))
        return brentq(lambda each: self.law(each) @ shapes - shapes[value], -1e4, 1e4)


@functools.cache
def _logarithms(counts):
    return np.array([math.log(count) if count else -np.inf for count in counts()])


def _power(largest, exponent):
    return lambda x: largest * (x / largest) ** exponent


def across(graph):
    return ((graph.edges[:, 0] < 50) != (graph.edges[:, 1] < 50)).sum()


def inside(graph):
    return (graph.edges < 9).all(axis=1).sum()


def on_the_path(graph):
    return (abs(graph.edges[:, 0] - graph.edges[:, 1]) == 1).sum()


def _neighbours(graph):
    """For each node, one bit for each of its neighbours."""
    return jnp.zeros(graph.nodes, int).at[graph.edges].add(1 << graph.edges[:, ::-1])


def separation(graph):
    """The distance between the nodes 0 and 1 of a tree."""
    neighbours, own = _neighbours(graph), 1 << jnp.arange(graph.nodes)

    def grow(state):
        steps, reached = state
        return steps + 1, reached | (own * (neighbours & reached > 0)).sum()

    return jax.lax.while_loop(lambda state: state[1] & 2 == 0, grow, (0, 1))[0]


def mutual(graph):
    tails, heads = graph.edges.T
    successors = jnp.zeros(graph.nodes, int).at[tails].add(1 << heads)  # one bit for each
    return (successors[heads] >> tails & 1).sum() // 2


def self_loops(graph):
    return (graph.edges[:, 0] == graph.edges[:, 1]).sum()


def cliques(graph):
    """In a cubic graph, a link lies in a clique if its ends have the same closed neighbourhood."""
    closed = _neighbours(graph)[graph.edges] | 1 << graph.edges
    twins = jnp.zeros(graph.nodes, int).at[graph.edges].add(closed[:, :1] == closed[:, 1:])
    return (twins == 3).sum() // 4


def _links_of_degree(degree):
    def favoured(graph):
        return (graph.degrees[graph.edges] == degree).all(axis=1).sum()

    return favoured


def excess(graph):
    is_across = (graph.edges[:, 0] < 10) != (graph.edges[:, 1] < 10)
    return 90 + jnp.where(graph.present, 2 * is_across - 1, 0).sum()


_with = functools.partial
CASES = {
    "labels: links between two halves": Case(
        _with(jg.SimpleGraphs, 100, 200),
        across,
        _with(hidden_laws.links_among, 2500, 100, 200),
        0.8,
        {"at_most": 159},
        _power(200, 8),
    ),
    "labels: a planted clique": Case(
        _with(jg.SimpleGraphs, 40, 36),
        inside,
        _with(hidden_laws.links_among, 36, 40, 36),
        4.4,
        {"at_most": 18},
        _power(36, 4),
    ),
    "trees: a planted path": Case(
        _with(jg.Trees, 48),
        on_the_path,
        _with(hidden_laws.links_on_a_path, 48),
        4.1,
        {"at_most": 24},
        _power(47, 4),
    ),
    "trees: a long path between two nodes": Case(
        _with(jg.Trees, 24),
        separation,
        _with(hidden_laws.distance, 24),
        1.3,
        {"at_most": 18},
        _power(23, 24),
    ),
    "cubic graphs: cliques, or none": Case(
        _with(jg.SimpleGraphs, 24, 36, {3: 1}),
        cliques,
        _with(hidden_laws.four_cliques, 24),
        6.0,
        {"at_least": 6},
        _power(6, 4),
    ),
    "directed graphs: mutual links": Case(
        _with(jg.DirectedGraphs, 30, 40, simple=True),
        mutual,
        _with(hidden_laws.mutual_pairs, 30, 40),
        4.7,
        {"at_most": 10},
        _power(20, 4),
    ),
    "multigraphs: self-loops": Case(
        _with(jg.Multigraphs, 30, 30),
        self_loops,
        _with(hidden_laws.self_loops, 30, 30),
        3.8,
        {"at_most": 15},
        _power(30, 4),
    ),
    "link weights: a core of degree 15": Case(
        _with(jg.Multigraphs, 60, 60),
        _links_of_degree(15),
        _with(hidden_laws.multigraph_links_of_degree, 15, 60, 60),
        3.8,
        {"at_most": 3},
        degree=15,
    ),
    "link weights on trees: a backbone of degree 16": Case(
        _with(jg.Trees, 62),
        _links_of_degree(16),
        _with(hidden_laws.tree_links_of_degree, 16, 62),
        54.0,
        {"at_most": 0},
        degree=16,
    ),
    "a fugacity: a complete bipartite graph": Case(
        _with(jg.SimpleGraphs, 20, fugacity=1 / 4),
        excess,
        _with(hidden_laws.excess_of_links, 100, 90, 4),
        1.0,
        {"at_most": 140},
        _power(190, 16),
    ),
}
