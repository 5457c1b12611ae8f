"""Exact results for the degrees and distances of random trees and multigraphs, with no sampling.

In these ensembles (Burda, Correia and Krzywicki, 2001), a sequence of N degrees with the right sum
has a probability proportional to the product of their weights w_n. This is the balls-in-boxes model
(Bialas, Burda and Johnston, 1997). P_n is the mean fraction of nodes that have degree n.

`degree_distribution`, `distance_distribution` and `log_partition_function` are exact at finite N.
`phase`, `limiting_degree_distribution` and `cutoff` describe the limit of many nodes. All are
computed with NumPy in float64.

Simple graphs have no exact P_n, and the functions for the limit treat them as multigraphs. Their
degrees are in fact cut off earlier, and that cut-off is best measured with `sample`.
"""

from jaxgraphs.theory.finite import (
    degree_distribution,
    distance_distribution,
    log_partition_function,
)
from jaxgraphs.theory.phases import Phase, cutoff, limiting_degree_distribution, phase
from jaxgraphs.weights import critical_alpha

__all__ = [
    "Phase",
    "critical_alpha",
    "cutoff",
    "degree_distribution",
    "distance_distribution",
    "limiting_degree_distribution",
    "log_partition_function",
    "phase",
]
