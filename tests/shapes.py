"""Trees that are hard on an algorithm in different ways."""

from dataclasses import replace

import numpy as np

import jaxgraphs as jg
from jaxgraphs.ensembles.ensemble import Ensemble, spec_of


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
