"""Plots of graphs and results.

Each function draws on the given matplotlib axes, or on the current ones, and returns them.
"""

from jaxgraphs.plot.curves import (
    degree_distribution,
    distance_distribution,
    local_slopes,
    neighbor_degree_by_degree,
    phase_diagram,
    rare_distribution,
    return_probability,
    spectral_density,
)
from jaxgraphs.plot.drawing import graph
from jaxgraphs.plot.rates import rate_function
from jaxgraphs.plot.scans import collapse, scan

__all__ = [
    "collapse",
    "degree_distribution",
    "distance_distribution",
    "graph",
    "local_slopes",
    "neighbor_degree_by_degree",
    "phase_diagram",
    "rare_distribution",
    "rate_function",
    "return_probability",
    "scan",
    "spectral_density",
]
