"""Ensembles: which graphs exist, and the weight of each.

Users hold an `Ensemble`, and the rest of the package reads its `Spec`. The command's help needs
the list of kinds, so this file imports nothing.
"""

# The file in `kinds/`, whose name is stored in results, and the class that it exports.
KINDS = {
    "trees": "Trees",
    "multigraphs": "Multigraphs",
    "simple": "SimpleGraphs",
    "directed": "DirectedGraphs",
    "bipartite": "BipartiteGraphs",
}
