"""Observables of graphs: degrees, distances, components, triangles and spectra.

Each is a pure JAX function that works under `jit`. It takes one graph, a batch or a `Network`, and
returns one result for each graph. N is the number of nodes and L the number of links.

Example:
    >>> from jaxgraphs import Graphs
    >>> path = Graphs.from_edges([[0, 1], [1, 2], [2, 3]], nodes=4)
    >>> int(diameter(path)), int(leaves(path))
    (3, 2)
"""

from jaxgraphs.observables.connectedness import components, largest_component
from jaxgraphs.observables.degrees import (
    assortativity,
    degree_histogram,
    degree_moment,
    in_degrees,
    leaves,
    links,
    max_degree,
    mean_neighbor_degree,
    neighbor_degree_by_degree,
    out_degrees,
)
from jaxgraphs.observables.density import spectral_density
from jaxgraphs.observables.distances import diameter, distance_distribution, mean_distance
from jaxgraphs.observables.motifs import clustering, gwesp, mean_clustering, triangles
from jaxgraphs.observables.pairs import double_links, reciprocated_links, self_loops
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
    "gwesp",
    "in_degrees",
    "largest_component",
    "leaves",
    "links",
    "max_degree",
    "mean_clustering",
    "mean_distance",
    "mean_neighbor_degree",
    "neighbor_degree_by_degree",
    "out_degrees",
    "reciprocated_links",
    "return_probability",
    "self_loops",
    "spectral_density",
    "spectral_dimension",
    "triangles",
]
