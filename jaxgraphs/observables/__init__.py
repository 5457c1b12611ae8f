"""Observables: pure, jitted functions of one graph or of a batch, with one result a graph.

>>> from jaxgraphs import Graphs
>>> path = Graphs.from_edges([[0, 1], [1, 2], [2, 3]], nodes=4)
>>> int(diameter(path)), int(leaves(path))
(3, 2)
"""

from jaxgraphs.observables.degrees import (
    assortativity,
    degree_histogram,
    degree_moment,
    in_degrees,
    leaves,
    max_degree,
    mean_neighbor_degree,
    neighbor_degree_by_degree,
    out_degrees,
)
from jaxgraphs.observables.distances import diameter, distance_distribution, mean_distance
from jaxgraphs.observables.motifs import (
    clustering,
    components,
    double_links,
    largest_component,
    mean_clustering,
    self_loops,
    triangles,
)
from jaxgraphs.observables.spectral import return_probability, spectral_dimension

__all__ = [
    "assortativity",
    "clustering",
    "components",
    "degree_histogram",
    "degree_moment",
    "diameter",
    "distance_distribution",
    "double_links",
    "in_degrees",
    "largest_component",
    "leaves",
    "max_degree",
    "mean_clustering",
    "mean_distance",
    "mean_neighbor_degree",
    "neighbor_degree_by_degree",
    "out_degrees",
    "return_probability",
    "self_loops",
    "spectral_dimension",
    "triangles",
]
