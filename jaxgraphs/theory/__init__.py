"""Exact results for the ensembles of Burda, Correia and Krzywicki (2001).

`degree_distribution` and `log_partition_function` are exact at finite N. `phase`,
`limiting_degree_distribution` and `cutoff` describe the limit of many nodes. All are computed in
float64 on the host.
"""

from jaxgraphs.theory.finite import degree_distribution, log_partition_function
from jaxgraphs.theory.phases import Phase, cutoff, limiting_degree_distribution, phase
from jaxgraphs.weights import critical_alpha

__all__ = [
    "Phase",
    "critical_alpha",
    "cutoff",
    "degree_distribution",
    "limiting_degree_distribution",
    "log_partition_function",
    "phase",
]
