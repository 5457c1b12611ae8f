"""How atypical is a network, among random graphs like it?"""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxgraphs import checks, estimates, exact, observables
from jaxgraphs import rare as rare_events
from jaxgraphs.compute import bits, devices
from jaxgraphs.ensembles import Ensemble, build
from jaxgraphs.exact.configuration import configuration_model
from jaxgraphs.graphs import Graphs, as_batch, pair_codes
from jaxgraphs.io import Network, read
from jaxgraphs.mcmc import moves
from jaxgraphs.observables import catalogue, spectral
from jaxgraphs.runs import tuning
from jaxgraphs.runs.checkpoints import Job
from jaxgraphs.runs.progress import Progress

_OF_DEGREES = ("max_degree", "leaves", "degree_moment")  # the null fixes or fits these
_ALL_PAIRS = 50_000  # nodes, on graphs with cycles; above it distances are measured on request
_BATCH = 32


@dataclass(frozen=True)
class Analysis:
    """`table` is over `observable`; see docs/your-network.md for its columns."""

    network: Network
    null: str | None  # the ensemble that it was compared with, in words
    table: xr.Dataset = field(repr=False)
    notes: list[str]


def _is_simple(graph: Graphs) -> bool:
    edges = np.asarray(graph.edges)
    distinct = len(np.unique(pair_codes(edges, graph.nodes, graph.directed))) == graph.links
    return distinct and not (edges[:, 0] == edges[:, 1]).any()


def _default_names(graph: Graphs, notes: list[str]) -> list[str]:
    names = [*_OF_DEGREES, "assortativity", "mean_neighbor_degree"]
    if not graph.tree:
        names += ["components", "largest_component", "triangles", "clustering", "mean_clustering"]
        names += [] if _is_simple(graph) else ["self_loops", "double_links"]
    if graph.tree or graph.nodes <= _ALL_PAIRS:
        names += ["mean_distance", "diameter"]
    else:
        notes.append("Distances cost N L on a graph this large. Ask for them with --measure.")
    return [*names, "spectral_dimension"]


def _ensemble_like(graph: Graphs, weights: Any = None) -> Ensemble:
    if graph.directed:
        return build("directed", graph.nodes, graph.links, [None, None], simple=_is_simple(graph))
    kind = "trees" if graph.tree else "simple" if _is_simple(graph) else "multigraphs"
    return build(kind, graph.nodes, graph.links, [weights])


def _smoothed_degrees(graph: Graphs) -> np.ndarray:
    """The histogram, each logarithmic bin spread over its degrees and no inner bin left empty."""
    counts = np.bincount(np.asarray(graph.degrees)).astype(float)
    starts = estimates.logarithmic_bins(len(counts))
    widths = np.diff(starts, append=len(counts))
    shares = np.repeat(np.maximum(np.add.reduceat(counts, starts), 0.1) / widths, widths)
    return np.where(np.arange(len(counts)) >= np.flatnonzero(counts)[0], shares, 0)


def _null_graphs(
    key: Any,
    graph: Graphs,
    null: str,
    chains: int,
    notes: list[str],
    doubts: list[str],
    progress: Progress,
) -> tuple[Ensemble, Graphs]:
    ensemble, move, start = _ensemble_like(graph), "swap", graph
    if null == "fitted":
        from jaxgraphs.fit import fit_weights

        fit = fit_weights(
            jax.random.fold_in(key, 1),
            ensemble,
            _smoothed_degrees(graph),
            tolerance=0.15,
            effort=0.1,
        )
        notes += [] if fit.converged else fit.notes[-1:]
        ensemble, move, start = _ensemble_like(graph, fit.weights), "auto", "auto"  # type: ignore[assignment]
    elif ensemble._exact:
        degrees = np.asarray(observables.out_degrees(graph))
        inward = np.asarray(observables.in_degrees(graph)) if graph.directed else None
        return ensemble, configuration_model(
            key, degrees, chains, in_degrees=inward, tree=graph.tree
        )
    watched = {name: catalogue.SCALARS[name] for name in ("mean_neighbor_degree", "clustering")}
    job = Job("analyze", {}, None, False)
    graphs, doubt = tuning.equilibrate(
        bits.seed(key), ensemble, move, start, chains, watched, job, progress
    )
    if doubt:
        remedy = "Use the null 'degrees'" if null == "fitted" else "Try the null 'fitted'"
        doubts.append(
            f"The null graphs have not mixed, so the comparison is not reliable: {doubt}. {remedy}."
        )
    if caveat := moves.caveat(ensemble, move):
        notes.append(f"The null may not reach every graph: {caveat}")
    return ensemble, graphs


def _statistics(value: float, samples: np.ndarray) -> dict[str, float]:
    """The network counts as one more draw, so p is never 0; ties count against significance."""
    samples = samples[np.isfinite(samples)]
    if len(samples) < 2 or not math.isfinite(value):
        return {}
    mean, spread, slack = samples.mean(), samples.std(ddof=1), 2e-6 * abs(value)
    as_extreme = min((samples <= value + slack).sum(), (samples >= value - slack).sum())
    return {
        "null_mean": mean,
        "null_spread": spread,
        "z": (value - mean) / spread if spread > slack else math.nan,
        "p": min(2 * (as_extreme + 1) / (len(samples) + 1), 1.0),
        "p_is_bound": as_extreme == 0,
    }


def analyze(
    key: Any,
    network: Any,
    *,
    null: str | None = "degrees",
    chains: int = 256,
    measure: Any = None,
    rare: Any = False,
    effort: float = 1.0,
    progress: bool | None = None,
) -> Analysis:
    """Measure a network, and compare it with trees if it is a tree and simple graphs otherwise.

    Args:
        network: what `io.read` returns, or anything that it takes.
        null: "degrees" keeps every node's degree; "fitted" fits weights to their distribution;
            None only measures.
        chains: the number of null graphs.
        rare: True, or names of observables: where p is only a bound, find it with
            `rare.probability`, at this `effort`.
    """
    bits.seed(key)
    if not isinstance(network, Network):
        own = isinstance(network, Graphs)
        network = read(network, directed=own and network.directed, keep_repeats=own)
    graph, notes = network.graph, list(network.notes)
    if null is not None:
        checks.choice("null", null, ("degrees", "fitted"))
        exact.check_batch(checks.integer("chains", chains, 2), graph.nodes, graph.links, copies=4)
        if null == "fitted" and graph.directed:
            raise ValueError(
                "Weights cannot be fitted to a directed network. Use the null 'degrees'."
            )
    checks.number("effort", effort, above=0)
    functions = catalogue.resolve_all(
        _default_names(graph, notes) if measure is None else measure, graph
    )
    handed = list(functions) if rare is True else list(catalogue.named(rare or []))
    for name in handed:
        checks.choice("observable for rare", name, functions)
    seed, doubts = bits.round_seed(bits.seed(key), 0), list[str]()
    measured = catalogue.measure_guarded(functions.values(), graph, bits.round_seed(seed, 0))
    values, overflowed = map(float, measured.values), measured.overflowed[0]
    rows: dict[str, dict] = {
        n: {"value": v, "error": 0.0} for n, v in zip(functions, values, strict=True)
    }
    noisy = spectral.is_noisy(graph)
    if noisy and "spectral_dimension" in rows:
        error = observables.spectral_dimension(graph, return_error=True)[1]
        rows["spectral_dimension"]["error"] = float(error)
    random = [name for name, each in functions.items() if isinstance(each, catalogue.Random)]
    if random:  # the value is one outcome, as each null graph's is
        copies = as_batch(graph)[np.zeros(_BATCH, int)]
        repeats = catalogue.measure(map(functions.get, random), copies, bits.round_seed(seed, 0))
        for name, outcomes in zip(random, repeats, strict=True):
            rows[name]["error"] = outcomes.std(ddof=1)
    samples, described = np.full((len(rows), chains if null else 0), np.nan), None

    if null is not None:
        compared = {name: f for name, f in functions.items() if name not in _OF_DEGREES}
        places = [list(rows).index(name) for name in compared]
        with Progress(progress) as shown:
            ensemble, graphs = _null_graphs(key, graph, null, chains, notes, doubts, shown)
            shown.stage("measuring", chains, "graphs")
            for first in range(0, chains if compared else 0, _BATCH):
                batch = graphs[first : first + _BATCH]
                indices = devices.chain_indices(first, len(batch))
                measured = catalogue.measure_guarded(compared.values(), batch, seed, indices)
                samples[places, first : first + _BATCH] = measured.values
                overflowed[places] |= measured.overflowed.any(axis=0)
                shown.advance(len(batch))
        kind = {"simple": "simple graphs", "directed": "directed graphs"}.get(
            ensemble._kind, ensemble._kind
        )
        described = f"{chains} {kind} with " + (
            "the same degrees" if null == "degrees" else "fitted weights"
        )
        for name, place in zip(compared, places, strict=True):
            row = rows[name]
            row |= _statistics(row["value"], samples[place])
            if name not in handed or not row.get("p_is_bound"):
                continue
            if name in random or (noisy and name == "spectral_dimension"):
                notes.append(f"{name} has noise here, so its p-value stays a bound.")
                continue
            side: Any = {"at_least" if row["value"] > row["null_mean"] else "at_most": row["value"]}
            kept = graph if null == "degrees" else None
            tail = rare_events.probability(
                key,
                ensemble,
                functions[name],
                error=0.3,
                effort=effort,
                keep_degrees=kept,
                progress=progress,
                **side,
            )
            row |= {
                "log10_p": min(tail.log10 + math.log10(2), 0),
                "log10_p_error": tail.log10_error,
            }
            notes += tail.dataset.attrs["warnings"].splitlines()

    table = xr.Dataset(coords={"observable": list(rows)})
    for column in (
        "value",
        "error",
        "null_mean",
        "null_spread",
        "z",
        "p",
        "log10_p",
        "log10_p_error",
    ):
        table[column] = (
            "observable",
            np.array([row.get(column, np.nan) for row in rows.values()], float),
        )
    table["p_is_bound"] = ("observable", [bool(row.get("p_is_bound")) for row in rows.values()])
    table["null_values"] = (("observable", "chain"), samples)
    doubts += [catalogue.overflow_note(name) for name in np.array(list(rows))[overflowed]]
    estimates.announce(doubts)
    return Analysis(network, described, table, notes + doubts)
