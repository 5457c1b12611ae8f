"""Exact likelihoods of exponential random graph models. They share no code with the package."""

import functools
import itertools
import math

import networkx as nx
import numpy as np
from scipy import special


@functools.cache
def _censuses(nodes):
    """Each possible `partner_census`, and how many labelled graphs have it."""
    pairs = list(itertools.combinations(range(nodes), 2))
    graphs = np.arange(1 << len(pairs))
    has = [(graphs >> at & 1).astype(np.uint8) for at in range(len(pairs))]
    neighbours = np.zeros((nodes, len(graphs)), np.uint8)
    for (a, b), is_link in zip(pairs, has, strict=True):
        neighbours[a] |= is_link << b
        neighbours[b] |= is_link << a
    codes = sum(
        is_link * 32 ** np.bitwise_count(neighbours[a] & neighbours[b]).astype(np.int64)
        for (a, b), is_link in zip(pairs, has, strict=True)
    )
    codes, counts = np.unique(codes, return_counts=True)
    return codes[:, None] // 32 ** np.arange(nodes - 1) % 32, counts


def partner_census(graph):
    """The numbers of a networkx graph's links that have 0, 1, ... shared partners."""
    shared = [len(list(nx.common_neighbors(graph, *link))) for link in graph.edges]
    return np.bincount(shared, minlength=len(graph) - 1)


def by_partners(graph, on_link, keeps_links=False):
    """ln P of a graph of up to 7 nodes, if a link with k shared partners weighs exp(on_link(k))."""
    censuses, counts = _censuses(len(graph))
    if keeps_links:
        counts = counts * (censuses.sum(axis=1) == len(graph.edges))
    logs = on_link(np.arange(len(graph) - 1))
    return partner_census(graph) @ logs - special.logsumexp(censuses @ logs, b=counts)


def all_censuses(nodes):
    return _censuses(nodes)[0]


def with_reciprocity(graph, on_link, on_mutual_pair):
    """ln P of a directed graph, whose pairs of nodes are independent."""
    mutual = sum(graph.has_edge(b, a) for a, b in graph.edges) / 2
    of_pair = 1 + 2 * math.exp(on_link) + math.exp(2 * on_link + on_mutual_pair)
    own = on_link * len(graph.edges) + on_mutual_pair * mutual
    return own - math.comb(len(graph), 2) * math.log(of_pair)


def reciprocal_network(nodes, pairs):
    """A directed graph in which so many pairs are linked, and a third of those both ways."""
    links = list(nx.gnm_random_graph(nodes, pairs, seed=0).edges)
    graph = nx.empty_graph(nodes, nx.DiGraph)
    graph.add_edges_from([*links, *((b, a) for a, b in links[::3])])
    return graph
