"""Weights whose exact laws the samplers are held against, and how."""

import math

import laws
import numpy as np

import jaxgraphs as jg
from jaxgraphs.model.ensemble import spec_of

CHAINS = 40_000
GAPS, ZEROS = {1: 1.0, 3: 0.7, 5: 0.4}, {0: 0.5, 1: 1.0, 2: 0.3, 3: 0.6, 4: 0.2}
WEIGHTS = {
    "uniform": (None, lambda n: 1 / math.factorial(n - 1)),
    "growing": (jg.weights.growing_network(3), laws.growing(3)),
    "condensed": (jg.weights.power_law(2.5, 4.0), lambda n: 1 if n == 1 else n**-2.5 / 4),
    "gaps": (GAPS, laws.tabled(GAPS)),
}
GROWING, growing = WEIGHTS["growing"]


def link_log_weight(m, n):
    return -0.4 * (m - n) ** 2


def link_weight(m, n):
    return math.exp(link_log_weight(m, n))


def one_start(law, nodes, directed=False):
    """Every chain on the same labelled graph, the least likely one that has a link."""
    edges = np.array(min(filter(None, law), key=law.get))
    return jg.Graphs.from_edges(np.tile(edges, (CHAINS, 1, 1)), nodes, directed=directed)


def assert_samples(key, ensemble, law, move="auto", moves=600):
    start = one_start(law, ensemble.nodes, spec_of(ensemble).directed)
    graphs, info = jg.metropolis(key, ensemble, start, moves, move)
    laws.assert_follows(counts := laws.tally(graphs), law)
    assert 0 < info.acceptance.mean() < 1
    recounted = jg.Graphs.from_edges(graphs.edges, graphs.nodes, present=graphs.present)
    assert (recounted.degrees == graphs.degrees).all()
    return counts
