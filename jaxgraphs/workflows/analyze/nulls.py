"""Null models: the random graphs that a network is compared with.

They are of the network's own kind, such as forests or two-mode graphs. They have either its
degrees, or weights that are fitted to its degree distribution.

A two-mode network is a bipartite one, and its `modes` give each node's kind as 0 or 1. The ensemble
calls the nodes of kind 0 rows, numbers them first, and calls the others columns.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs import observables
from jaxgraphs.backend import bits, loops
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key
from jaxgraphs.chains import pilot
from jaxgraphs.chains.connected import sampler_for
from jaxgraphs.chains.job import Job
from jaxgraphs.chains.starts import Start
from jaxgraphs.diagnostics import estimates, reporting
from jaxgraphs.ensembles.registry import build, has_two_sides
from jaxgraphs.graphs.batch import Graphs, is_simple, two_colours
from jaxgraphs.graphs.noise import with_words, words_of
from jaxgraphs.io import Network
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import Function, properties_of, reads_noise
from jaxgraphs.samplers.exact.configuration import configuration_model
from jaxgraphs.workflows.analyze import forests

# If a network has at least this many independent cycles and all are even, the user is told that it
# may have two modes. By chance that would happen about once in 32 times.
_TELLING_CYCLES = 5
_TOLERANCE, _EFFORT = 0.15, 0.1  # of the fit of weights, which need only be rough


@dataclass(frozen=True, eq=False)
class Null:
    """A null model of one network."""

    spec: Spec
    kind: str  # in words
    graph: Graphs  # the network, as a member of the ensemble
    order: np.ndarray | None = None  # for two modes: the network's number for each node of `graph`
    fitted: bool = False  # weights, in place of the degrees themselves

    def described(self, chains: int) -> str:
        return (
            f"{chains} {self.kind} with {'fitted weights' if self.fitted else 'the same degrees'}"
        )

    def renumbered(self, graphs: Graphs) -> Graphs:
        """Number the nodes of the ensemble's graphs as they are in the network."""
        if self.order is None:
            return graphs
        edges = loops.take(jnp.asarray(self.order, jnp.int32), graphs.edges)
        degrees = jnp.take(graphs.degrees, np.argsort(self.order), axis=-1, mode="clip")
        return with_words(Graphs(edges, degrees), words_of(graphs))

    def on_members(self, function: Function) -> Function:
        """Turn an observable of the network into one of the ensemble's graphs."""
        # Most built-in observables do not depend on the numbering. They would see the directions,
        # though, where directed graphs stand in for two-mode multigraphs, and renumbering drops
        # those.
        blind = (known := properties_of(function)) and not (known.nodes or self.spec.directed)
        if self.order is None or blind:
            return function

        def renumbered(graph: Graphs) -> Array:
            return function(self.renumbered(graph))

        renumbered.__name__ = catalogue.name_of(function)
        renumbered.reads_noise = reads_noise(function)  # type: ignore[attr-defined]
        return renumbered


def _spec(kind: str, graph: Graphs, **options: int) -> Spec:
    """Build an ensemble of the graph's size, with uniform weights."""
    return spec_of(
        build(
            kind,
            graph.nodes,
            graph.links,
            [None, None] if has_two_sides(kind) else [None],
            **options,
        )
    )


def _two_mode(graph: Graphs, modes: np.ndarray) -> Null:
    order = np.argsort(modes, kind="stable")
    edges = np.sort(np.argsort(order)[np.asarray(graph.edges)])
    if is_simple(graph):
        spec = _spec("bipartite", graph, rows=int((modes == 0).sum()))
    else:
        # Direct each link from its row to its column. With the in-degrees and out-degrees fixed,
        # every link of the null then joins a row to a column too.
        spec = _spec("directed", graph)
    member = spec.from_edges(edges)
    kind = "two-mode graphs" if spec.simple else "two-mode multigraphs"
    return Null(spec, kind, replace(member, tree=False), order)


def _one_mode(network: Network, cycles: bool) -> Null:
    graph = network.graph
    acyclic = network.links == network.nodes - network.components and not cycles
    if graph.tree and acyclic:
        return Null(_spec("trees", graph), "trees", graph)
    if graph.directed:
        spec = _spec("directed", graph, simple=is_simple(graph))
        kind = "directed graphs"
    elif is_simple(graph):
        spec, kind = _spec("simple", graph), "simple graphs"
    else:
        spec, kind = _spec("multigraphs", graph), "multigraphs"
    if acyclic:
        spec = replace(spec, acyclic=True)
        shape = "forests" if network.components > 1 else "trees"
        kind = f"directed {shape}" if graph.directed else shape
    return Null(spec, kind, replace(graph, tree=False))


def own_kind(network: Network) -> Spec:
    """Return an ensemble whose graphs have the network's size and type, such as trees."""
    return _one_mode(network, cycles=False).spec


def choose(network: Network, fitted: bool, connected: bool, cycles: bool, notes: list[str]) -> Null:
    """Return the null model that suits the network. `notes` gains what the user should know."""
    graph, modes = network.graph, network.modes
    if connected and network.components > 1:
        raise InputError(
            f"The network has {network.components} components, so it is not among the connected "
            "graphs. Analyse one component, or drop --connected (connected= in Python)."
        )
    if fitted and graph.directed:
        raise InputError("Weights cannot be fitted to a directed network. Use the null 'degrees'.")
    if modes is not None and not (fitted or graph.directed):
        null = _two_mode(graph, modes)
    else:
        null, edges = _one_mode(network, cycles), np.asarray(graph.edges)
        # If no node has links both in and out, fixing the degrees keeps the modes apart.
        one_way = graph.directed and not np.isin(edges[:, 0], edges[:, 1]).any()
        if modes is not None and not one_way:
            remedy = "Use the null 'degrees'" if fitted else "Read the network without directions"
            notes.append(
                f"This null does not keep the two modes apart. {remedy} for one that does."
            )
        elif (
            not graph.directed
            and network.links - network.nodes + network.components >= _TELLING_CYCLES
            and two_colours(edges, graph.nodes) is not None
        ):
            notes.append(
                "The network has no cycle of odd length, so it is bipartite, but the null graphs "
                "need not be. If its nodes are of two kinds, mark them with the node attribute "
                "bipartite, or put each kind in a column of its own."
            )
    if connected and not (null.spec.tree or null.spec.acyclic):
        spec = replace(null.spec, connected=True)
        return replace(null, spec=spec, kind=f"connected {null.kind}")
    return null


def _smoothed_degrees(graph: Graphs) -> np.ndarray:
    """Return the degree histogram, spread evenly within logarithmic bins, with none left empty.

    An empty bin gets a tenth of a node. Degrees below the network's least stay at 0.
    """
    counts = np.bincount(np.asarray(graph.degrees)).astype(float)
    starts = estimates.logarithmic_bins(len(counts))
    widths = np.diff(starts, append=len(counts))
    shares = np.repeat(np.maximum(np.add.reduceat(counts, starts), 0.1) / widths, widths)
    return np.where(np.arange(len(counts)) >= np.flatnonzero(counts)[0], shares, 0)


def fitted_log_weights(key: Key, null: Null, job: Job) -> tuple[np.ndarray, str]:
    """Fit weights roughly to the network's smoothed degree histogram.

    Returns their logarithms, and the cause if they miss it.
    """
    from jaxgraphs.workflows.fit_weights import fit  # optax is slow to import

    goal = fit.attainable(null.spec, _smoothed_degrees(null.graph))
    seed, chains = bits.seed(jax.random.fold_in(key, 1)), fit.checked_chains(null.spec, None)
    fitting = fit.Fitting(null.spec.with_weights(goal.aim), goal.aim, chains, seed, job)
    found = fit.conclusion(fitting, fitting.run(_TOLERANCE, _EFFORT), goal, _TOLERANCE)
    # The fit's own remedies are arguments that `analyze` does not have.
    misfit = "" if found.attrs["converged"] else reporting.cause_of(found.attrs["notes"][-1])
    return found["log_weight"].values, misfit


def _walked(
    key: Key, spec: Spec, move: str, start: Start, chains: int, job: Job
) -> tuple[Graphs, str]:
    """Bring chains to equilibrium. Returns their graphs, and any evidence that they did not mix."""
    measured = {
        each.__name__: each for each in (observables.mean_neighbor_degree, observables.clustering)
    }
    seed, sampler = bits.seed(key), None
    if spec.connected and isinstance(start, Graphs):
        sampler = sampler_for(bits.round_seed(seed, 1), spec, start, job)
    return pilot.equilibrate(seed, spec, move, start, chains, measured, job, sampler)


def _with_equals_shuffled(key: Key, edges: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Permute nodes of equal degrees. Moves explore this symmetry of the null only slowly.

    `edges` is [graphs, links, 2]. `kinds` has one integer for each node, which is equal for nodes
    of the same out-degree and in-degree.
    """
    order, generator = np.argsort(kinds, kind="stable"), bits.numpy_generator(bits.seed(key))
    labels = np.empty((len(edges), len(kinds)), np.int32)
    for equals in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        labels[:, equals] = generator.permuted(np.tile(equals, (len(edges), 1)), axis=1)
    return labels[np.arange(len(edges))[:, None, None], edges]


def draw(key: Key, null: Null, chains: int, job: Job) -> tuple[Graphs, str]:
    """Return graphs of the null model, and any evidence that they are not in equilibrium."""
    spec, graph, seed = null.spec, null.graph, bits.seed(key)
    if null.fitted:
        return _walked(key, spec, "auto", "auto", chains, job)
    outward, inward = (
        np.asarray(f(graph)) for f in (observables.out_degrees, observables.in_degrees)
    )
    if spec.exact:
        heads = inward if graph.directed else None
        return configuration_model(key, outward, chains, in_degrees=heads, tree=graph.tree), ""
    if not (graph.directed or spec.acyclic):
        return _walked(key, spec, "swap", graph, chains, job)
    if not graph.directed:
        edges, evidence = forests.undirected(seed, outward, chains, job)
    elif spec.acyclic and inward.max() == 1:
        edges, evidence = forests.rooted(seed, outward, inward == 0, chains), ""
    elif spec.acyclic and outward.max() == 1:
        edges, evidence = forests.rooted(seed, inward, outward == 0, chains)[..., ::-1], ""
    else:
        graphs, evidence = _walked(key, spec, "swap", graph, chains, job)
        edges = np.asarray(graphs.edges)
    kinds = outward.astype(np.int64) * (graph.links + 1) + inward
    edges = _with_equals_shuffled(jax.random.fold_in(key, 2), edges, kinds)
    degrees = jnp.broadcast_to(graph.degrees, (chains, graph.nodes))
    return replace(graph, edges=jnp.asarray(edges), degrees=degrees), evidence
