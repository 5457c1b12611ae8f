"""The random graphs that a network is compared with: of its own kind, and with its degrees."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgraphs import estimates, observables
from jaxgraphs.compute import bits, loops
from jaxgraphs.ensembles import Ensemble, build
from jaxgraphs.exact.configuration import configuration_model
from jaxgraphs.graphs import Graphs, is_simple, two_colours
from jaxgraphs.io import Network
from jaxgraphs.mcmc import moves
from jaxgraphs.observables import catalogue
from jaxgraphs.runs import forests, tuning
from jaxgraphs.runs.checkpoints import Job
from jaxgraphs.runs.progress import Progress

_TELLING_CYCLES = 5  # all even by chance in one graph of 32


@dataclass(frozen=True, eq=False)
class Null:
    ensemble: Ensemble
    kind: str  # in words
    graph: Graphs  # the network, as a member of the ensemble
    order: np.ndarray | None = None  # for two modes: the network's number for each node of `graph`

    def renumbered(self, graphs: Graphs) -> Graphs:
        """Graphs of the ensemble, with their nodes numbered as in the network."""
        if self.order is None:
            return graphs
        edges = loops.take(jnp.asarray(self.order, jnp.int32), graphs.edges)
        degrees = jnp.take(graphs.degrees, np.argsort(self.order), axis=-1, mode="clip")
        return Graphs(edges, degrees)

    def on_members(self, function: catalogue.Function) -> catalogue.Function:
        """An observable of the network, as one of the ensemble's graphs."""
        blind = function in catalogue.SCALARS.values() and not self.ensemble._directed
        if self.order is None or blind:
            return function

        def renumbered(graph: Graphs) -> Any:
            return function(self.renumbered(graph))

        renumbered.__name__ = catalogue.name_of(function)
        return renumbered


def _two_mode(graph: Graphs, modes: np.ndarray) -> Null:
    order = np.argsort(modes, kind="stable")
    edges, sizes = np.sort(np.argsort(order)[np.asarray(graph.edges)]), (graph.nodes, graph.links)
    if is_simple(graph):
        ensemble = build("bipartite", *sizes, [None, None], rows=int((modes == 0).sum()))
    else:  # links from rows to columns, which keep to them while no degree changes
        ensemble = build("directed", *sizes, [None, None])
    member = Graphs.from_edges(edges, graph.nodes, directed=ensemble._directed)
    kind = "two-mode graphs" if ensemble._simple else "two-mode multigraphs"
    return Null(ensemble, kind, replace(member, tree=False), order)


def _one_mode(network: Network, cycles: bool) -> Null:
    graph, sizes = network.graph, (network.nodes, network.links)
    acyclic = network.links == network.nodes - network.components and not cycles
    if graph.tree and acyclic:
        return Null(build("trees", *sizes, [None]), "trees", graph)
    if graph.directed:
        ensemble = build("directed", *sizes, [None, None], simple=is_simple(graph))
        kind = "directed graphs"
    elif is_simple(graph):
        ensemble, kind = build("simple", *sizes, [None]), "simple graphs"
    else:
        ensemble, kind = build("multigraphs", *sizes, [None]), "multigraphs"
    if acyclic:
        ensemble = ensemble._variant(_acyclic=True)
        kind = "directed " * graph.directed + ("forests" if network.components > 1 else "trees")
    return Null(ensemble, kind, replace(graph, tree=False))


def choose(network: Network, fitted: bool, connected: bool, cycles: bool, notes: list[str]) -> Null:
    graph, modes = network.graph, network.modes
    if connected and network.components > 1:
        raise ValueError(
            f"The network has {network.components} components, so it is not among the connected "
            "graphs. Analyse one component, or drop --connected (connected= in Python)."
        )
    if fitted and graph.directed:
        raise ValueError("Weights cannot be fitted to a directed network. Use the null 'degrees'.")
    if modes is not None and not (fitted or graph.directed):
        null = _two_mode(graph, modes)
    else:
        null, edges = _one_mode(network, cycles), np.asarray(graph.edges)
        one_way = graph.directed and not np.isin(edges[:, 0], edges[:, 1]).any()
        if modes is not None and not one_way:
            remedy = "Use the null 'degrees'" if fitted else "Drop --directed"
            notes.append(
                f"This null does not keep the two modes apart. {remedy} for one that does."
            )
        elif (
            not graph.directed
            and network.links - network.nodes + network.components >= _TELLING_CYCLES
            and two_colours(edges, graph.nodes) is not None
        ):
            notes.append(
                "The network has no cycle of odd length, and the null has. If its nodes are of two "
                "kinds, give them the attribute bipartite, or put each kind in a column of its own."
            )
    if connected and not (null.ensemble._tree or null.ensemble._acyclic):
        ensemble = null.ensemble._variant(_connected=True)
        return replace(null, ensemble=ensemble, kind=f"connected {null.kind}")
    return null


def _smoothed_degrees(graph: Graphs) -> np.ndarray:
    """The histogram, each logarithmic bin spread over its degrees and no inner bin left empty."""
    counts = np.bincount(np.asarray(graph.degrees)).astype(float)
    starts = estimates.logarithmic_bins(len(counts))
    widths = np.diff(starts, append=len(counts))
    shares = np.repeat(np.maximum(np.add.reduceat(counts, starts), 0.1) / widths, widths)
    return np.where(np.arange(len(counts)) >= np.flatnonzero(counts)[0], shares, 0)


def with_fitted_weights(key: Any, null: Null, notes: list[str]) -> Null:
    from jaxgraphs.fit import fit_weights

    target = _smoothed_degrees(null.graph)
    fit = fit_weights(jax.random.fold_in(key, 1), null.ensemble, target, tolerance=0.15, effort=0.1)
    notes += [] if fit.converged else fit.notes[-1:]
    ensemble = null.ensemble._variant([fit.weights])
    if caveat := moves.caveat(ensemble, "auto"):
        notes.append(f"The null may not reach every graph: {caveat}")
    return replace(null, ensemble=ensemble)


def _walked(
    key: Any, ensemble: Ensemble, move: str, start: Any, chains: int, progress: Progress
) -> tuple[Graphs, str]:
    watched = {name: catalogue.SCALARS[name] for name in ("mean_neighbor_degree", "clustering")}
    job = Job("analyze", {}, None, False)
    return tuning.equilibrate(bits.seed(key), ensemble, move, start, chains, watched, job, progress)


def _with_equals_shuffled(key: Any, edges: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Nodes of equal degrees trade places: a symmetry of the null that moves are slow to show."""
    order, generator = np.argsort(kinds, kind="stable"), bits.on_host(bits.seed(key))
    labels = np.empty((len(edges), len(kinds)), np.int32)
    for equals in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        labels[:, equals] = generator.permuted(np.tile(equals, (len(edges), 1)), axis=1)
    return labels[np.arange(len(edges))[:, None, None], edges]


def draw(key: Any, null: Null, fitted: bool, chains: int, progress: Progress) -> tuple[Graphs, str]:
    """Graphs of the null's ensemble, and why they may not be in equilibrium, if they may not."""
    ensemble, graph, seed = null.ensemble, null.graph, bits.seed(key)
    if fitted:
        return _walked(key, ensemble, "auto", "auto", chains, progress)
    outward, inward = (
        np.asarray(f(graph)) for f in (observables.out_degrees, observables.in_degrees)
    )
    if ensemble._exact:
        options = {"in_degrees": inward if graph.directed else None, "tree": graph.tree}
        return configuration_model(key, outward, chains, **options), ""  # type: ignore[arg-type]
    if not (graph.directed or ensemble._acyclic):
        return _walked(key, ensemble, "swap", graph, chains, progress)
    if not graph.directed:
        edges, doubt = forests.undirected(seed, outward, chains, progress)
    elif ensemble._acyclic and inward.max() == 1:
        edges, doubt = forests.rooted(seed, outward, inward == 0, chains), ""
    elif ensemble._acyclic and outward.max() == 1:
        edges, doubt = forests.rooted(seed, inward, outward == 0, chains)[..., ::-1], ""
    else:
        graphs, doubt = _walked(key, ensemble, "swap", graph, chains, progress)
        edges = np.asarray(graphs.edges)
    kinds = outward.astype(np.int64) * (graph.links + 1) + inward
    edges = _with_equals_shuffled(jax.random.fold_in(key, 2), edges, kinds)
    degrees = jnp.broadcast_to(graph.degrees, (chains, graph.nodes))
    return replace(graph, edges=jnp.asarray(edges), degrees=degrees), doubt
