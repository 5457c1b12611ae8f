"""How atypical is a network, among random graphs like it?"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from jaxgraphs import checks, estimates, exact, nulls, observables
from jaxgraphs import rare as rare_events
from jaxgraphs.compute import bits, devices
from jaxgraphs.graphs import Graphs, as_batch, is_simple
from jaxgraphs.io import Network, read
from jaxgraphs.observables import catalogue, spectral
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


def _default_names(graph: Graphs, has_tree_null: bool, notes: list[str]) -> list[str]:
    names = [*_OF_DEGREES, "assortativity", "mean_neighbor_degree"]
    if not graph.tree:
        names += ["components", "largest_component", "triangles", "clustering", "mean_clustering"]
        names += [] if is_simple(graph) else ["self_loops", "double_links"]
    if (graph.tree and has_tree_null) or graph.nodes <= _ALL_PAIRS:
        names += ["mean_distance", "diameter"]
    else:
        notes.append("Distances cost N L on a graph this large. Ask for them with --measure.")
    return [*names, "spectral_dimension"]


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
    connected: bool = False,
    cycles: bool = False,
    progress: bool | None = None,
) -> Analysis:
    """Measure a network, and compare it with random graphs of its own kind.

    A tree is compared with trees, a forest with forests, and a two-mode network with two-mode
    graphs.

    Args:
        network: what `io.read` returns, or anything that it takes.
        null: "degrees" keeps every node's degree; "fitted" fits weights to their distribution;
            None only measures.
        chains: the number of null graphs.
        rare: True, or names of observables: where p is only a bound, find it with
            `rare.probability`, at this `effort`.
        connected: compare with connected graphs alone.
        cycles: let the null of a tree or a forest have cycles.
    """
    bits.seed(key)
    if not isinstance(network, Network):
        own = isinstance(network, Graphs)
        network = read(network, directed=own and network.directed, keep_repeats=own)
    graph, notes = network.graph, list(network.notes)
    if null is not None:
        checks.choice("null", null, ("degrees", "fitted"))
        exact.check_batch(checks.integer("chains", chains, 2), graph.nodes, graph.links, copies=4)
        fitted = null == "fitted"
        model = nulls.choose(network, fitted, bool(connected), bool(cycles), notes)
    checks.number("effort", effort, above=0)
    functions = catalogue.resolve_all(
        _default_names(graph, not null or model.graph.tree, notes) if measure is None else measure,
        graph,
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
            model = nulls.with_fitted_weights(key, model, notes) if fitted else model
            graphs, doubt = nulls.draw(key, model, fitted, chains, shown)
            shown.stage("measuring", chains, "graphs")
            for first in range(0, chains if compared else 0, _BATCH):
                batch = model.renumbered(graphs[first : first + _BATCH])
                indices = devices.chain_indices(first, len(batch))
                measured = catalogue.measure_guarded(compared.values(), batch, seed, indices)
                samples[places, first : first + _BATCH] = measured.values
                overflowed[places] |= measured.overflowed.any(axis=0)
                shown.advance(len(batch))
        if doubt:
            remedy = "Use the null 'degrees'" if fitted else "Try the null 'fitted'"
            doubts.append(
                f"The null graphs have not mixed, so the comparison is not reliable: {doubt}."
                + f" {remedy}." * (not graph.directed and network.modes is None)
            )
        kept = "fitted weights" if fitted else "the same degrees"
        described = f"{chains} {model.kind} with {kept}"
        for name, place in zip(compared, places, strict=True):
            row = rows[name]
            row |= _statistics(row["value"], samples[place])
            if name not in handed or not row.get("p_is_bound"):
                continue
            if name in random or (spectral.is_noisy(model.graph) and name == "spectral_dimension"):
                notes.append(f"{name} has noise here, so its p-value stays a bound.")
                continue
            side: Any = {"at_least" if row["value"] > row["null_mean"] else "at_most": row["value"]}
            tail = rare_events.probability(
                key,
                model.ensemble,
                model.on_members(functions[name]),
                error=0.3,
                effort=effort,
                keep_degrees=None if fitted else model.graph,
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
