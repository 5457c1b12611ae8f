"""The ensemble of the graphs that have the degrees of a user's network."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxgraphs.backend import placement
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.ensembles.arguments import Terms
from jaxgraphs.ensembles.degrees import spec_keeping
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.reading import as_network
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.given import Given
from jaxgraphs.observables import attributes


class GivenDegrees(Ensemble):
    """The ensemble of the graphs in which every node has its degree in a given network.

    This is the configuration model (Fosdick et al., 2018). Node i of each graph is node i of the
    network. Without terms, every simple graph has the weight 1. `log_partition_function` divides
    the summed weight by N!, so its value plus ln N! is then the logarithm of the number of graphs.

    The graphs are of the network's kind. If it is directed, they keep its in-degrees and
    out-degrees, and if it has two modes, every link joins both. They are simple, unless the network
    has a self-loop or a repeated link. They are then multigraphs, in which all pairings of the link
    ends are equally likely, as in `configuration_model`. Even if the network is a tree, the graphs
    may be disconnected and have cycles. Give `connected` to get only trees.

    Without terms, multigraphs that need not be connected are drawn exactly. So are undirected trees
    that keep only their degrees. All else is sampled by swaps, in which two links exchange ends
    (Maslov and Sneppen, 2002). With `joint` or `blocks`, only nodes of the same degree or the same
    block take each other's places.

    **Whether every graph is reached.** On simple graphs, swaps are proved to reach every graph in
    these cases:

    - only the degrees are kept, whatever the kind of network;
    - the joint degrees of an undirected network are kept (Czabarka et al., 2015);
    - only the degrees are kept, and the graphs are connected, undirected and of one mode.

    In all other cases, such as with `blocks`, there is no proof, and a run says so in a warning of
    the code "unchecked". Some small networks do have graphs that swaps cannot reach.

    The ensemble has the attributes `nodes`, `links`, `max_links` (equal to `links`), `fugacity`
    (None), `joint` and `connected`.

    Args:
        network: what `io.read` returns or takes, such as one graph of `Graphs`.
        joint: whether to keep the joint degrees too, which are the numbers of links between nodes
            of each pair of degrees. That fixes the assortativity. Directed nodes have equal degrees
            if both their in-degrees and their out-degrees are equal.
        blocks: a label for each node, or the name of an attribute of the network. The number of
            links between each pair of blocks, and within each, is then kept. That is the
            microcanonical degree-corrected stochastic block model (Peixoto, 2017). With `joint`,
            each block is first split by degree.
        connected: whether to allow only connected graphs, or weakly connected if directed.
        terms: a mapping from observables to coefficients, as for `SimpleGraphs`. A name such as
            "matching_links:office" refers to an attribute of the network.

    Example:
        >>> import jaxgraphs as jg, networkx as nx
        >>> jg.GivenDegrees(nx.karate_club_graph(), blocks="club", terms={"triangles": 0.1})
        GivenDegrees(34 nodes, 78 links, 2 blocks, 0.1 * triangles)
    """

    def __init__(
        self,
        network: object,
        joint: bool = False,
        blocks: ArrayLike | None = None,
        connected: bool = False,
        terms: Terms = None,
    ) -> None:
        if isinstance(network, Graphs) and checks.is_traced(network):
            raise InputError(
                "GivenDegrees needs a network that is not traced. Build it outside jit."
            )
        with placement.eagerly():
            found, numbers = as_network(network), None
        self.joint, self.connected = bool(joint), bool(connected)
        if isinstance(blocks, str):
            blocks = attributes.attribute(found.attributes, blocks)
        if blocks is not None:
            numbers = attributes.classes_of("The blocks", blocks)
            if len(numbers) != found.nodes:
                raise InputError(
                    f"blocks has {len(numbers)} labels, but the network has {found.nodes} nodes. "
                    "Give one label for each node, in the order of network.names."
                )
        if isinstance(terms, Mapping):
            terms = {attributes.of_network(t, found.attributes): c for t, c in terms.items()}
        links = np.asarray(found.graph.edges)
        given = Given(links, found.nodes, found.graph.directed, self.joint, numbers, found.modes)
        super().__init__(spec_keeping(given, self.connected, terms))
