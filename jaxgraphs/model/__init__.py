"""The internal description of an ensemble: which graphs exist, and the weight of each.

Users hold an `Ensemble`, and the rest of the package reads its `Spec`. This file imports nothing,
because the command's help needs the list of kinds and must start quickly.
"""

# The class of each kind of ensemble. The key is the name of its module in `ensembles/`, and is
# stored in results. A new kind also needs a line in `ensembles/registry.py`.
KINDS = {
    "trees": "Trees",
    "multigraphs": "Multigraphs",
    "simple": "SimpleGraphs",
    "directed": "DirectedGraphs",
    "bipartite": "BipartiteGraphs",
    "causal": "CausalTrees",
    "growing": "GrowingTrees",
    "degrees": "GivenDegrees",
}
TREE_KINDS = ("trees", "causal", "growing")
