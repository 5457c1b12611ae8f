"""The public call `analyze`: how atypical a network is among random graphs like it."""

import math
from dataclasses import dataclass, field

import xarray as xr

from jaxgraphs import rare as rare_events
from jaxgraphs.backend import bits
from jaxgraphs.base import checks
from jaxgraphs.base.types import Key
from jaxgraphs.chains.job import Job
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs, is_simple
from jaxgraphs.io import Network
from jaxgraphs.io.reading import as_network
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import Observables
from jaxgraphs.workflows.analyze import nulls
from jaxgraphs.workflows.analyze.nulls import Null
from jaxgraphs.workflows.comparison import Table

# Above this many nodes, distances on graphs with cycles are measured only if they are asked for.
_ALL_PAIRS = 50_000


@dataclass(frozen=True)
class Analysis:
    """The result of `analyze`. docs/your-network.md explains the columns of its `table`."""

    network: Network
    null: str | None  # the ensemble that it was compared with, in words
    table: xr.Dataset = field(repr=False)
    notes: list[str]


def _default_names(graph: Graphs, has_tree_null: bool, notes: list[str]) -> list[str]:
    """Name the usual observables for this graph. `notes` gains a line if distances are left out."""
    names = ["max_degree", "leaves", "degree_moment", "assortativity", "mean_neighbor_degree"]
    if not graph.tree:
        names += ["components", "largest_component", "triangles", "clustering", "mean_clustering"]
        names += [] if is_simple(graph) else ["self_loops", "double_links"]
    if (graph.tree and has_tree_null) or graph.nodes <= _ALL_PAIRS:
        names += ["mean_distance", "diameter"]
    else:
        notes.append("Distances cost N L on a graph this large. Ask for them with --measure.")
    return [*names, "spectral_dimension"]


def _unmixed(network: Network, null: Null, evidence: str) -> Diagnostic:
    remedy = "Use the null 'degrees'" if null.fitted else "Try the null 'fitted'"
    has_both = not network.graph.directed and network.modes is None
    cause = f"The null graphs have not mixed, so the comparison is not reliable: {evidence}."
    return Diagnostic("not-mixed", f"{cause} {remedy}." if has_both else cause)


def _find_tail(
    key: Key, null: Null, table: Table, name: str, effort: float, progress: bool | None
) -> list[str]:
    """Estimate p with `rare.probability`, where the null graphs only bound it. Returns notes."""
    row, function = table.rows[name], table.functions[name]
    if catalogue.takes_key(function) or catalogue.noise_of(function, null.graph):
        return [f"{name} has noise here, so its p-value stays a bound."]
    above = row.value > row.null_mean
    tail = rare_events.probability(
        key,
        Ensemble(null.spec),
        null.on_members(function),
        at_most=None if above else row.value,
        at_least=row.value if above else None,
        error=0.3,
        effort=effort,
        keep_degrees=None if null.fitted else null.graph,
        progress=progress,
    )
    # The p-value is two-sided, so it is twice the tail's probability, and at most 1.
    row.log10_p, row.log10_p_error = min(tail.log10 + math.log10(2), 0), tail.log10_error
    return reporting.messages(reporting.from_attributes(tail.dataset.attrs))


def analyze(
    key: Key,
    network: object,
    *,
    null: str | None = "degrees",
    chains: int = 256,
    measure: Observables | None = None,
    rare: bool | Observables = False,
    effort: float = 1.0,
    connected: bool = False,
    cycles: bool = False,
    progress: bool | None = None,
) -> Analysis:
    """Measure a network, and compare it with random graphs of its own kind.

    A tree is compared with trees, a forest with forests, and a two-mode network with two-mode
    graphs.

    Args:
        key: a JAX random key.
        network: what `io.read` returns, or anything that it takes.
        null: "degrees" keeps every node's degree; "fitted" fits weights to their distribution;
            None only measures.
        chains: the number of null graphs.
        measure: the observables. By default, usual ones that suit the network.
        rare: True, or names of observables: where p is only a bound, find it with
            `rare.probability`, at this `effort`.
        connected: compare with connected graphs alone.
        cycles: let the null of a tree or a forest have cycles.
        progress: as for `sample`.

    Returns:
        An `Analysis`. Its `table` has each observable's `value`, `null_mean`, `z` and `p`.

    Example:
        >>> import jax, jaxgraphs as jg, networkx as nx
        >>> cliques = nx.ring_of_cliques(3, 4)
        >>> found = jg.analyze(jax.random.key(0), cliques, chains=32, measure="triangles")
        >>> found.table["value"].item(), found.table["z"].item() > 2
        (12.0, True)
    """
    seed, network = bits.round_seed(bits.seed(key), 0), as_network(network)
    graph, notes, diagnostics, model = network.graph, list(network.notes), [], None
    if null is not None:
        fitted = checks.choice("null", null, ("degrees", "fitted")) == "fitted"
        chains = checks.batch(checks.integer("chains", chains, 2), graph.nodes, graph.links, 4)
        model = nulls.choose(network, fitted, bool(connected), bool(cycles), notes)
    checks.number("effort", effort, above=0)
    if measure is None:
        measure = _default_names(graph, model is None or model.graph.tree, notes)
    functions = catalogue.resolve_all(measure, graph)
    handed = list(functions if rare is True else catalogue.named(rare or []))
    for name in handed:
        checks.choice("observable for rare", name, functions)

    table = Table(seed, functions, graph, chains if model else 0)
    if model is not None:
        with Job(progress=progress) as job:
            model = nulls.with_fitted_weights(key, model, notes) if fitted else model
            graphs, evidence = nulls.draw(key, model, chains, job)
            table.compare(graphs, model.renumbered, job)
        diagnostics += [_unmixed(network, model, evidence)] if evidence else []
        for name in (name for name, row in table.rows.items() if name in handed and row.p_is_bound):
            notes += _find_tail(key, model, table, name, effort, progress)
    diagnostics += table.overflows()
    reporting.warn(diagnostics)
    return Analysis(
        network,
        model.described(chains) if model else None,
        table.dataset(),
        notes + reporting.messages(diagnostics),
    )
