"""Arrays that are no valid graph, as a fault in a user's own move would give."""

import jax.numpy as jnp
import numpy as np
import processes
import pytest

import jaxgraphs as jg

TRIANGLE_AND_LINK = [[0, 1], [1, 2], [2, 0], [3, 4]]
PATH = [[0, 1], [1, 2], [2, 3], [3, 4]]


def built(edges, degrees=None, tree=True):
    degrees = np.bincount(np.ravel(edges)) if degrees is None else degrees
    return jg.Graphs(jnp.array(edges), jnp.array(degrees), tree=tree)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (lambda: built(TRIANGLE_AND_LINK), "not a tree"),
        (lambda: built(PATH, [2, 2, 2, 1, 1]), "do not match"),
        (lambda: built([*PATH[:3], [3, 9]], [1, 2, 2, 2, 1]), "node"),
    ],
)
@pytest.mark.parametrize(
    "call",
    [
        lambda key, graph: jg.metropolis(key, jg.Trees(5), graph, 10),
        lambda key, graph: jg.sample(key, jg.Trees(5), 4, start=graph),
        lambda key, graph: jg.observables.diameter(graph),
        lambda key, graph: jg.observables.return_probability(key, graph, [2]),
    ],
)
def test_a_faulty_tree_is_refused(key, graph, message, call):
    with pytest.raises(ValueError, match=message):
        call(key, graph())


@pytest.mark.slow
def test_one_faulty_tree_in_a_large_batch_is_refused(key):
    drawn = jg.draw(key, jg.Trees(5), 100_000)
    edges, degrees = np.array(drawn.edges), np.array(drawn.degrees)
    assert jg.observables.diameter(built(edges, degrees)).max() == 4
    edges[77], degrees[77] = TRIANGLE_AND_LINK, [2, 2, 2, 1, 1]
    with pytest.raises(ValueError, match="not a tree"):
        jg.metropolis(key, jg.Trees(5), built(edges, degrees), 10)


UNDER_JIT = """
import sys, warnings, jax, numpy as np, jaxgraphs as jg
warnings.simplefilter("ignore")
key, chance, obs, nodes = jax.random.key(0), np.random.default_rng(0), jg.observables, 12
terms = {"triangles": 0.1, "largest_component": 0.1, "gwesp:0.5": 0.1}
cases = [(jg.Trees(nodes), move) for move in ("graft", "branch", "leaf", "swap")] + [
    (jg.Trees(nodes, terms={"mean_distance": 0.1, "diameter": 0.1}), "auto"),
    (jg.Trees(nodes, {1: 1, 3: 1}, link_log_weight=lambda m, n: 0.1 * m * n), "auto"),
    (jg.SimpleGraphs(nodes, 11, connected=True), "auto"),
    (jg.SimpleGraphs(nodes, 11, terms=terms), "auto"),
    (jg.SimpleGraphs(nodes, 11), "swap"),
    (jg.Multigraphs(nodes, 11, terms={"double_links": 0.1, "components": 0.1}), "auto"),
]
edges = chance.integers(0, nodes, (96, nodes - 1, 2), np.int32)
edges[:8] //= 6  # many copies of a few links
degrees = np.stack([np.bincount(each.ravel(), minlength=nodes) for each in edges]).astype(np.int32)
degrees[32:64] = chance.integers(-2, 2 * nodes, (32, nodes))
edges[64:] = chance.integers(-3, nodes + 3, edges[64:].shape)

def finishes(function, tree):
    on_arrays = jax.jit(lambda *arrays: function(jg.Graphs(*arrays, tree=tree)))
    jax.block_until_ready(on_arrays(edges, degrees))
    print("finished")

for ensemble, move in cases:
    def moved(graphs):
        return jg.metropolis(key, ensemble, graphs, 300, move, schedule=sys.argv[1])[0].edges
    finishes(moved, isinstance(ensemble, jg.Trees))
scalars = obs.diameter, obs.mean_distance, obs.distance_distribution, obs.components, obs.triangles
for tree in (True, False) * (sys.argv[1] == "fused"):
    finishes(lambda graphs: [each(graphs) for each in scalars], tree)
    finishes(lambda graphs: obs.return_probability(key, graphs, [2, 8]), tree)
    finishes(lambda graphs: jg.matter.ising(key, graphs, 2.0, 3), tree)
    finishes(lambda graphs: jg.matter.decimate(key, graphs).labels, tree)
"""


@pytest.mark.long
@pytest.mark.parametrize(("schedule", "calls"), [("fused", 18), ("lockstep", 10)])
def test_every_loop_ends_on_faulty_graphs_under_jit(schedule, calls):
    """Traced graphs cannot be checked. A loop that never ended would time out."""
    assert processes.python(UNDER_JIT, schedule).split() == ["finished"] * calls
