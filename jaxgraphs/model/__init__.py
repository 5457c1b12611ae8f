"""The internal description of an ensemble: which graphs exist, and the weight of each.

Users hold an `Ensemble`, and the rest of the package reads its `Spec`. The command's help needs
the list of kinds, so this file imports nothing.
"""

# For each kind: its file in `ensembles/`, whose name is stored in results, and its class.
KINDS = {
    "trees": "Trees",
    "multigraphs": "Multigraphs",
    "simple": "SimpleGraphs",
    "directed": "DirectedGraphs",
    "bipartite": "BipartiteGraphs",
}
