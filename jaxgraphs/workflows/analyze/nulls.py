"""Null models: the random graphs that a network is compared with.

A null is any ensemble. Those that have a name are of the network's own kind, such as forests or
two-mode graphs. They are a `GivenDegrees`, or have weights that are fitted to the degrees.

A two-mode network is a bipartite one, and its `modes` give each node's kind as 0 or 1. The nodes of
kind 0 are called rows, and some nulls number them first.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxgraphs import observables
from jaxgraphs.backend import bits, devices, loops
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.base.types import Key, Seed
from jaxgraphs.chains import pilot
from jaxgraphs.chains.connected import sampler_for
from jaxgraphs.chains.job import Job
from jaxgraphs.diagnostics import estimates, reporting
from jaxgraphs.ensembles.registry import build
from jaxgraphs.graphs.batch import Graphs, is_simple, two_colours
from jaxgraphs.io import Network
from jaxgraphs.io.given_degrees import GivenDegrees
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.given import Groups
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.batching import for_each
from jaxgraphs.observables.registry import Function, Scalar, properties_of, reads_noise
from jaxgraphs.samplers import exact
from jaxgraphs.samplers.exact.wiring import relabel_equals
from jaxgraphs.workflows.analyze import forests

# If a network has at least this many independent cycles and all are even, the user is told that it
# may have two modes. By chance that would happen about once in 32 times.
_TELLING_CYCLES = 5
_TOLERANCE, _EFFORT = 0.15, 0.1  # of the fit of weights, which need only be rough
NAMES = ("degrees", "fitted", "joint-degrees", "blocks")


@dataclass(frozen=True, eq=False)
class Null:
    """A null model of one network."""

    spec: Spec
    words: str  # that describe its graphs
    order: np.ndarray | None = None  # the network's number for each of the ensemble's nodes
    fitted: bool = False  # whether the weights of `spec` are still to be fitted to the degrees

    def determines(self, function: Function) -> bool:
        """Return whether the null keeps or fits an observable, so that no comparison is needed."""
        known, given = properties_of(function) or Scalar(), self.spec.given
        follows_from_joint = bool(given and given.joint) and known.is_constant(self.spec)
        return follows_from_joint or (known.of_degrees and bool(self.fitted or given))

    def renumbered(self, graphs: Graphs) -> Graphs:
        """Number the nodes of the ensemble's graphs as they are in the network."""
        if self.order is None:
            return graphs
        labels = np.append(self.order, graphs.nodes)  # an absent link keeps N at both ends
        edges = loops.take(jnp.asarray(labels, jnp.int32), graphs.edges)
        degrees = jnp.take(graphs.degrees, np.argsort(self.order), axis=-1, mode="clip")
        return replace(graphs, edges=edges, degrees=degrees)

    def on_members(self, function: Function) -> Function:
        """Turn an observable of the network into one of the ensemble's graphs."""
        # Of the built-in observables, only those of attributes depend on the numbering.
        if self.order is None or ((known := properties_of(function)) and not known.nodes):
            return function

        def renumbered(graph: Graphs) -> Array:
            return function(self.renumbered(graph))

        renumbered.__name__ = catalogue.name_of(function)
        renumbered.reads_noise = reads_noise(function)  # type: ignore[attr-defined]
        return renumbered


def own_kind(network: Network, cycles: bool = False) -> Spec:
    """Return the uniform ensemble of one mode whose graphs have the network's size and type."""
    graph, simple = network.graph, is_simple(network.graph)
    acyclic = network.links == network.nodes - network.components and not cycles
    if graph.tree and acyclic:
        return spec_of(build("trees", graph.nodes, graph.links, [None]))
    if graph.directed:
        found = build("directed", graph.nodes, graph.links, [None, None], simple=simple)
    else:
        found = build("simple" if simple else "multigraphs", graph.nodes, graph.links, [None])
    return replace(spec_of(found), acyclic=acyclic)


def _kind_of(spec: Spec) -> str:
    """Name the graphs of a null, such as "connected directed graphs"."""
    noun = "graphs" if spec.simple else "multigraphs"
    if spec.tree or spec.acyclic:
        noun = "trees" if spec.links == spec.nodes - 1 else "forests"
    elif spec.directed:
        noun = "graphs"
    elif spec.given and spec.given.modes is not None:
        noun = f"two-mode {noun}"
    elif spec.simple:
        noun = "simple graphs"
    noun = f"directed {noun}" if spec.directed else noun
    return f"connected {noun}" if spec.connected and not spec.tree else noun


def _on_lost_modes(network: Network, fitted: bool) -> list[str]:
    """Return a note if the network has two modes, or seems to, which a null of one mode mixes."""
    graph, edges = network.graph, np.asarray(network.graph.edges)
    # If no node has links both in and out, fixing the degrees keeps the modes apart.
    one_way = graph.directed and not np.isin(edges[:, 0], edges[:, 1]).any()
    if network.modes is not None and not one_way:
        remedy = "Use the null 'degrees'" if fitted else "Read the network without directions"
        return [f"This null does not keep the two modes apart. {remedy} for one that does."]
    cycles = network.links - network.nodes + network.components
    if graph.directed or cycles < _TELLING_CYCLES or two_colours(edges, graph.nodes) is None:
        return []
    return [
        "The network has no cycle of odd length, so it is bipartite, but the null graphs need not "
        "be. If its nodes are of two kinds, mark them with the node attribute bipartite, or put "
        "each kind in a column of its own."
    ]


def _communities(network: Network, notes: list[str]) -> np.ndarray:
    """Return the number of each node's community by the Louvain method (Blondel et al., 2008)."""
    import networkx as nx  # which is slow to import

    graph, labels = nx.empty_graph(network.nodes), np.zeros(network.nodes, int)
    graph.add_edges_from(np.asarray(network.graph.edges).tolist())
    for number, members in enumerate(nx.community.louvain_communities(graph, seed=0)):
        labels[list(members)] = number
    notes.append(
        "No blocks were given, so they are the communities that the Louvain method finds in this "
        "network. They are fitted to it, so the null may resemble it even by chance. To choose "
        "the blocks yourself, name a node attribute in blocks (--blocks)."
    )
    return labels


def of_ensemble(network: Network, ensemble: Ensemble) -> Null:
    """Return a user's ensemble as the null, if its graphs can be compared with the network."""
    spec, modes = spec_of(ensemble), network.modes
    if (spec.nodes, spec.directed) != (network.nodes, network.graph.directed):
        raise InputError(
            f"The network has {counted(network.nodes, 'node')} and "
            f"{'directed' if network.graph.directed else 'undirected'} links, so it cannot be "
            f"compared with {spec!r}. Build the null with the same nodes and kind of links."
        )
    if not spec.rows or modes is None:
        return Null(spec, f"graphs of {spec!r}")
    if (rows := int((modes == 0).sum())) != spec.rows:
        raise InputError(
            f"The network has modes of {rows} and {spec.nodes - rows} nodes, so it cannot be "
            f"compared with {spec!r}. Give the null that shape."
        )
    return Null(spec, f"graphs of {spec!r}", np.argsort(modes, kind="stable"))


def choose(
    network: Network,
    name: str,
    connected: bool,
    cycles: bool,
    notes: list[str],
    blocks: ArrayLike | None = None,
) -> Null:
    """Return the network's null of this name. `notes` gains what the user should know."""
    graph, order, own = network.graph, None, own_kind(network, cycles)
    if name == "fitted" and graph.directed:
        raise InputError("Weights cannot be fitted to a directed network. Use the null 'degrees'.")
    if network.modes is None or name == "fitted" or (name == "degrees" and graph.directed):
        notes += _on_lost_modes(network, name == "fitted")
        network = replace(network, modes=None)
    elif name == "degrees":  # its checkpoints hold graphs whose rows are numbered first
        order = np.argsort(network.modes, kind="stable")
        graph = Graphs.from_edges(np.argsort(order)[np.asarray(graph.edges)], graph.nodes)
        network = replace(network, graph=graph, modes=network.modes[order])
    if name == "blocks" and blocks is None:
        blocks = _communities(network, notes)
    has_no_cycles = (own.tree or own.acyclic) and network.modes is None
    connected = connected or (own.tree and has_no_cycles)
    spec = spec_of(GivenDegrees(network, name == "joint-degrees", blocks, connected))
    spec = replace(own, connected=spec.connected) if name == "fitted" else spec
    if has_no_cycles and not spec.tree:
        spec = replace(spec, acyclic=True, connected=False)
    kept = "fitted weights" if name == "fitted" else "the same degrees"
    if spec.given and spec.given.joint:
        kept = "the same joint degrees"
    if spec.given and spec.given.blocks is not None:
        kept += f" and links between {counted(spec.given.blocks.max() + 1, 'block')}"
    return Null(spec, f"{_kind_of(spec)} with {kept}", order, name == "fitted")


def _smoothed_degrees(graph: Graphs) -> np.ndarray:
    """Return the degree histogram, spread evenly within logarithmic bins, with none left empty.

    An empty bin gets a tenth of a node. Degrees below the network's least stay at 0.
    """
    counts = np.bincount(np.asarray(graph.degrees)).astype(float)
    starts = estimates.logarithmic_bins(len(counts))
    widths = np.diff(starts, append=len(counts))
    shares = np.repeat(np.maximum(np.add.reduceat(counts, starts), 0.1) / widths, widths)
    return np.where(np.arange(len(counts)) >= np.flatnonzero(counts)[0], shares, 0)


def fitted_log_weights(key: Key, spec: Spec, graph: Graphs, job: Job) -> tuple[np.ndarray, str]:
    """Fit the weights of `spec` roughly to the graph's smoothed degree histogram.

    Returns their logarithms, and the cause if they miss it.
    """
    from jaxgraphs.workflows.fit_weights import fit  # optax is slow to import

    goal = fit.attainable(spec, _smoothed_degrees(graph))
    seed, chains = bits.seed(jax.random.fold_in(key, 1)), fit.checked_chains(spec, None)
    fitting = fit.Fitting(spec.with_weights(goal.aim), goal.aim, chains, seed, job)
    found = fit.conclusion(fitting, fitting.run(_TOLERANCE, _EFFORT), goal, _TOLERANCE)
    # The fit's own remedies are arguments that `analyze` does not have.
    misfit = "" if found.attrs["converged"] else reporting.cause_of(found.attrs["notes"][-1])
    return found["log_weight"].values, misfit


def _walked(key: Key, spec: Spec, chains: int, job: Job) -> tuple[Graphs, str]:
    """Bring chains to equilibrium. Returns their graphs, and any evidence that they did not mix."""
    measured = {
        each.__name__: each for each in (observables.mean_neighbor_degree, observables.clustering)
    }
    seed, sampler = bits.seed(key), None
    if spec.given and spec.connected and not spec.tree:
        graph = spec.from_edges(spec.given.edges)
        sampler = sampler_for(bits.round_seed(seed, 1), spec, graph, job)
    return pilot.equilibrate(seed, spec, "auto", "auto", chains, measured, job, sampler)


def _shuffle_equals(equals: Groups, seed: Seed, index: Array, graph: Graphs) -> Graphs:
    return relabel_equals(bits.derive(seed, index), graph, equals)


def needs_swaps(spec: Spec) -> bool:
    """Return False for the forests that `forests` can draw, and True for any other graphs."""
    if not (spec.given and spec.acyclic) or spec.given.classes.any():
        return True
    return spec.directed and min(side.max() for side in spec.given.sides) > 1


def draw(key: Key, spec: Spec, chains: int, job: Job) -> tuple[Graphs, str]:
    """Return graphs of a null's ensemble, and any evidence that they are not in equilibrium."""
    seed, indices = bits.seed(key), devices.chain_indices(0, chains)
    if exact.has_draws(spec):
        return exact.draw_chains(seed, spec, indices), ""
    if needs_swaps(spec):
        return _walked(key, spec, chains, job)
    assert spec.given
    outward, inward = spec.given.sides[0], spec.given.sides[-1]
    if not spec.directed:
        edges, evidence = forests.undirected(seed, outward, chains, job)
    elif inward.max() == 1:
        edges, evidence = forests.rooted(seed, outward, inward == 0, chains), ""
    else:
        edges, evidence = forests.rooted(seed, inward, outward == 0, chains)[..., ::-1], ""
    # The Gibbs sampler is slow to exchange nodes of one degree, which is a symmetry of the null.
    shared, graphs = (spec.given.equals, bits.round_seed(seed, 2)), spec.from_edges(edges)
    return for_each(_shuffle_equals, replace(graphs, tree=False), (), shared, indices), evidence
