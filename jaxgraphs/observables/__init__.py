"""Observables of graphs: degrees, distances, components, triangles, spectra and epidemics.

Each is a pure JAX function that works under `jit`. It takes one graph, a batch of `Graphs` or a
`Network`, and returns one result for each graph. In the shapes below, `chains` is the number of
graphs in the batch, and that axis is absent for one graph. N is the number of nodes and L the
number of links. Costs are for one graph, and the faster methods for trees are used if `graphs.tree`
is true. `percolation`, `outbreak` and the functions of `with_noise` are random on a given graph,
and so also take a key.

**Names.** Functions such as `sample` also take an observable that gives one number by its name, as
in `measure=["diameter", "gwesp:0.5"]`. Results call the second "gwesp", or "gwesp_0_5" if another
decay is measured too. The arrays "degree_distribution", "distance_distribution",
"return_probability", "return_excess" and "spectral_density" have names too. By default `sample`
measures the following, except for any that cannot vary in the ensemble:

- `degree_distribution`, which is `degree_histogram` divided by N;
- `max_degree`, `leaves`, `assortativity` and `largest_component`;
- `mean_distance`, `diameter` and `clustering`, except on graphs with cycles and over 8192 nodes;
- the ensemble's terms, and `links` if their number fluctuates;
- `return_probability`, if `times` are given.

**Special graphs.** Unless a function says otherwise, these rules hold:

- A self-loop adds 2 to the degree of its node.
- In a directed graph, a degree is the in-degree plus the out-degree. Distances follow the
  directions of the links. So do outbreaks. Components, cores, triangles, eigenvalues and the random
  walk ignore them.
- Pairs of nodes with no path between them are left out of the distances.
- If the number of links fluctuates, only those that `Graphs.present` marks are counted.

**Observables as terms.** An observable that gives one number can be a term of an ensemble's weight
(see `SimpleGraphs`), and its value is then needed after every proposed move. A *change statistic*
updates the value from the few links that the move changes. It keeps an exact running total, which
cannot drift. An observable that has none is measured afresh at every move, which is much slower,
and `sample` estimates that cost in the `cost_note` of its summary. Each function below says whether
it has one.

A function of your own is measured afresh, with one exception. A sum or mean over the nodes of a
function of the degree, such as `(graph.degrees == 0).sum()`, is merged into the weights of the
nodes and costs nothing. This needs undirected links, and a sum that does not overflow.

The change statistics of `mean_distance`, `components` and `largest_component` need the fused kernel
(see `schedule` in `metropolis`). In plain JAX, as on a TPU, these are measured afresh, which gives
the same chains.

Example:
    >>> import jaxgraphs as jg
    >>> path = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 3]], nodes=4)
    >>> int(jg.observables.diameter(path)), int(jg.observables.leaves(path))
    (3, 2)
"""

from jaxgraphs.observables.attributes import matching_links, node_covariate
from jaxgraphs.observables.connectedness import components, largest_component
from jaxgraphs.observables.cores import core_size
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
from jaxgraphs.observables.eigenvalues import largest_eigenvalue, spectral_gap
from jaxgraphs.observables.motifs import clustering, gwesp, mean_clustering, triangles
from jaxgraphs.observables.noisy import outbreak, percolation, with_noise
from jaxgraphs.observables.pairs import double_links, reciprocated_links, self_loops
from jaxgraphs.observables.spectral import return_probability, spectral_dimension

__all__ = [
    "assortativity",
    "clustering",
    "components",
    "core_size",
    "degree_histogram",
    "degree_moment",
    "diameter",
    "distance_distribution",
    "double_links",
    "gwesp",
    "in_degrees",
    "largest_component",
    "largest_eigenvalue",
    "leaves",
    "links",
    "matching_links",
    "max_degree",
    "mean_clustering",
    "mean_distance",
    "mean_neighbor_degree",
    "neighbor_degree_by_degree",
    "node_covariate",
    "out_degrees",
    "outbreak",
    "percolation",
    "reciprocated_links",
    "return_probability",
    "self_loops",
    "spectral_density",
    "spectral_dimension",
    "spectral_gap",
    "triangles",
    "with_noise",
]
