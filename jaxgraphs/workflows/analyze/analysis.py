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
    """The result of `analyze`, which explains its attributes."""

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
        notes.append(
            "mean_distance and diameter were left out, since they are slow on a network this "
            "large. To get them, name them in measure (--measure)."
        )
    return [*names, "spectral_dimension"]


def _unmixed(network: Network, null: Null, evidence: str) -> Diagnostic:
    remedy = f"Try the null {'degrees' if null.fitted else 'fitted'!r}."
    if network.graph.directed or network.modes is not None:
        remedy = "Use the null 'degrees'." if null.fitted else "Take z and p as a rough guide only."
    cause = f"The null graphs have not mixed, so the comparison is not reliable: {evidence}."
    return Diagnostic("not-mixed", f"{cause} {remedy}")


def _find_tail(
    key: Key, null: Null, table: Table, name: str, effort: float, progress: bool | None
) -> list[str]:
    """Estimate p with `rare.probability`, where the null graphs only bound it. Returns notes."""
    row, function = table.rows[name], table.functions[name]
    if catalogue.takes_key(function) or catalogue.noise_of(function, null.graph):
        return [
            f"{name} is measured with random noise, so the rare-event sampler cannot find its p."
        ]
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
    """Measure a network, and test how unusual it is among random graphs of its own kind.

    Those graphs are the null model. By default they have the network's degrees, as in a
    configuration model (Fosdick et al., 2018), and are drawn exactly or by double-edge swaps
    (Maslov and Sneppen, 2002). The first row of this table that fits the network gives their kind.

    ===================== =================================== ===============================
    The network           The null graphs                     How they are drawn
    ===================== =================================== ===============================
    has repeats, if kept  multigraphs of the same kind        exactly
    a directed forest     directed forests                    by swaps, or exactly if rooted
    directed              directed graphs                     by swaps
    two-mode (bipartite)  two-mode graphs, cycles allowed     by swaps
    a tree                trees                               exactly
    a forest              forests of as many trees            by shuffling branches
    any other             simple graphs                       by swaps
    ===================== =================================== ===============================

    A directed forest has no cycle even if its directions are ignored. It is rooted if no node has
    two links in, or none has two links out. Null graphs that have not mixed raise a warning.

    By default the network loses its self-loops, repeated links and directions. To keep them, pass
    `io.read(source, keep_repeats=True, directed=True)`. Link weights and branch lengths are always
    ignored. To fit a model's parameters to the network, use `infer`.

    Args:
        key: a JAX random key.
        network: what `io.read` returns, or anything that it takes.
        null: "degrees" keeps the degree of every node. "fitted" lets the degrees fluctuate, under
            weights that `fit_weights` fits to the smoothed degree histogram. None only measures.
        chains: the number of null graphs. The least p that they can give is `2 / (chains + 1)`.
        measure: the scalar observables, as for `sample`. By default they are common measures of the
            degrees, the components, the clustering and the distances, and `spectral_dimension`.
            Built-in observables of the degrees alone are measured but not compared.
        rare: True, or the names of some observables. Where their p is only a bound, it is then
            estimated with `rare.probability`. That suits networks of up to some hundreds of links,
            and observables that have no noise.
        effort: the `effort` of `rare.probability`, if `rare` is given.
        connected: whether the null graphs must be connected, or weakly connected if directed.
        cycles: whether the null graphs of a tree or a forest may have cycles.
        progress: whether to show progress on standard error. By default it is shown on a terminal.

    Returns:
        An object with these attributes.

        - `network`: the `io.Network` that was read.
        - `null`: the null model in words, or None.
        - `notes`: remarks on the reading and the comparison, and the text of each warning.
        - `table`: an xarray Dataset over `observable`.

        The table has these variables.

        - `value` and `error`: the observable on the network, and its noise. Only
          `spectral_dimension` and a function that takes a key can have noise. For the latter,
          `error` is the standard deviation of single outcomes.
        - `null_mean` and `null_spread`: the mean and the standard deviation over the null graphs.
        - `z`: the z-score, `(value - null_mean) / null_spread`.
        - `p`: the two-sided p-value, from the network's rank among the null graphs. Ties count
          against significance, so it is conservative for integers. It is not corrected for the
          number of observables.
        - `p_is_bound`: True if no null graph was as extreme as the network. Then `p` is only an
          upper bound, however large `z` is, and a note says how to lower it.
        - `log10_p` and `log10_p_error`: with `rare`, log10 of twice the probability of the tail,
          and its standard error. Otherwise they are NaN.
        - `null_values`: the value on each null graph, over `chain`.

    Notes:
        Fitted weights have one mode and no directions, so a directed network cannot take the null
        "fitted". A directed null keeps two modes apart only if all links run from one to the other.
        A note says when the modes were lost.

        In three cases each move searches much of a component, which suits networks of up to some
        thousands of links: forests with the null "fitted" or with `rare`, directed forests that are
        not rooted, and `connected` on a network with few cycles.

        For connected directed and two-mode nulls, it is not proved that the moves reach every
        graph. That has been checked by enumeration on small graphs.

    Example:
        >>> import jax, jaxgraphs as jg, networkx as nx
        >>> cliques = nx.ring_of_cliques(3, 4)
        >>> found = jg.analyze(jax.random.key(0), cliques, chains=32, measure="triangles")
        >>> found.table["value"].item(), found.table["z"].item() > 2
        (12.0, True)
    """
    seed, network = bits.round_seed(bits.seed(key), 0), as_network(network)
    graph, notes, diagnostics, model = network.graph, list(network.notes), list[Diagnostic](), None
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
            model = nulls.with_fitted_weights(key, model, notes, diagnostics) if fitted else model
            graphs, evidence = nulls.draw(key, model, chains, job)
            table.compare(graphs, model.renumbered, job)
        diagnostics += [_unmixed(network, model, evidence)] if evidence else []
        for name in (name for name, row in table.rows.items() if name in handed and row.p_is_bound):
            notes += _find_tail(key, model, table, name, effort, progress)
    diagnostics += table.overflows()
    reporting.warn(diagnostics)
    remedy = "To lower it, raise chains (--chains)"
    if any(row.p_is_bound and name not in handed for name, row in table.rows.items()):
        remedy += ", or estimate p itself with rare=True (--rare)"
    found = table.dataset(f"{remedy}.")
    notes += reporting.messages(diagnostics) + list(found.attrs.values())
    return Analysis(network, model.described(chains) if model else None, found, notes)
