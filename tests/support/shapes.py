"""Trees that are hard on an algorithm in different ways."""

from dataclasses import replace

import networkx as nx
import numpy as np

import jaxgraphs as jg
from jaxgraphs.model.ensemble import Ensemble, spec_of


def shapes_of_trees(nodes):
    """A path, a star, a comb, a broom, a binary tree and random ones, labelled at random."""
    child, chance = np.arange(1, nodes), np.random.default_rng(0)
    comb = np.where(child % 2, child - 1, np.maximum(child - 2, 0))
    rules = [child - 1, 0 * child, comb, np.minimum(child - 1, nodes // 2), (child - 1) // 2]
    rules += [chance.integers(np.maximum(child - reach, 0), child) for reach in (3, 30, nodes)]
    edges = [chance.permutation(nodes)[np.stack([child, parent], 1)] for parent in rules]
    mixed = [chance.permuted(chance.permutation(links), axis=1) for links in edges]
    return jg.Graphs.from_edges(np.stack(mixed), nodes)


def with_rules(ensemble, **rules):
    """An ensemble that only the nulls of `analyze` use."""
    return Ensemble(replace(spec_of(ensemble), **rules))


def copies(links, nodes, count):
    return jg.Graphs.from_edges(np.tile(links, (count, 1, 1)), nodes)


def from_networkx(graph):
    edges = np.array(list(graph.edges()))
    return jg.Graphs.from_edges(edges, len(graph), directed=graph.is_directed())


TREES = {
    "random": nx.random_labeled_tree(300, seed=1),
    "hubs": nx.barabasi_albert_graph(300, 1, seed=1),
    "star": nx.star_graph(299),
    "path": nx.path_graph(300),
}
OTHERS = {
    "disconnected": nx.gnm_random_graph(600, 700, seed=1),
    "clustered": nx.gnm_random_graph(40, 200, seed=1),
}
