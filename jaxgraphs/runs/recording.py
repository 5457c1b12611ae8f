"""What a run measures at each draw, and how the measurements become a Dataset."""

import contextlib
import contextvars
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array

from jaxgraphs import checks, observables
from jaxgraphs.compute import devices, placement, schedules
from jaxgraphs.ensembles import Ensemble
from jaxgraphs.graphs import Graphs
from jaxgraphs.mcmc.moves import degrees_are_fixed
from jaxgraphs.observables import catalogue, spectral

RETURNS = ("return_probability", "return_excess")
WATCHED = "watched_scalars"  # measured only to judge the mixing
_ALL_PAIRS_BY_DEFAULT = 8192  # nodes, on graphs with cycles, where these cost N L / 32
_REHEARSED = 2**18  # visits to nodes and links in all
_RESERVED = "chain draw degree distance time link end side edges acceptance log_weights".split()


def _degree_distribution(graph: Graphs) -> Array:
    return observables.degree_histogram(graph) / graph.nodes


# These are long, so each chain keeps only its mean over the draws.
DISTRIBUTIONS: dict[str, tuple[str, catalogue.Function]] = {
    "degree_distribution": ("degree", _degree_distribution),
    "distance_distribution": ("distance", observables.distance_distribution),
}
NAMES = [*catalogue.SCALARS, *DISTRIBUTIONS, *RETURNS]


def default_names(ensemble: Ensemble, fixed_degrees: bool) -> list[str]:
    """Only what costs little beside the sampling."""
    names = ["degree_distribution", "assortativity"]
    names += [] if fixed_degrees else ["max_degree", "leaves"]
    if not ensemble._tree:
        names += ["clustering"] * (ensemble.nodes <= _ALL_PAIRS_BY_DEFAULT and not ensemble._rows)
        names += [] if ensemble._connected else ["largest_component"]
    if ensemble._tree or ensemble.nodes <= _ALL_PAIRS_BY_DEFAULT:
        names += ["mean_distance", "diameter"]
    return names


def _fixed_by(ensemble: Ensemble) -> list[catalogue.Function]:
    """Observables that have one value on every graph."""
    names = ["self_loops", "double_links"] * (ensemble._tree or ensemble._simple)
    names += ["triangles", "clustering", "mean_clustering"] * bool(ensemble._tree or ensemble._rows)
    names += ["components", "largest_component"] * ensemble._connected
    allowed = ensemble._allowed
    if not ensemble._directed and (max(map(len, allowed)) <= 2 or degrees_are_fixed(ensemble)):
        names += ["max_degree", "leaves", "degree_moment"]
    names += ["leaves"] * (not ensemble._directed and 1 not in np.concatenate(allowed))
    return [catalogue.SCALARS[name] for name in names]


class Recorder:
    def __init__(self, ensemble: Ensemble, measure: Any, times: Any) -> None:
        example = catalogue.template(ensemble)
        self._special: list[str] = []
        self.functions: dict[str, catalogue.Function] = {}
        for name, wanted in catalogue.named(measure).items():
            wanted = getattr(wanted, "__name__", "") if wanted in _BY_FUNCTION else wanted
            wanted = "degree_distribution" if wanted == "degree_histogram" else wanted
            if callable(wanted) or checks.choice("observable", wanted, NAMES) in catalogue.SCALARS:
                if (
                    name in (*_RESERVED, *DISTRIBUTIONS, RETURNS[0], WATCHED)
                    or not name.isidentifier()
                ):
                    raise ValueError(f"An observable cannot be named {name!r}. Rename it.")
                self.functions[name] = catalogue.resolve(wanted, example, scalar=False)
            elif wanted not in self._special:
                self._special.append(wanted)
        if RETURNS[1] in self._special and RETURNS[1] in self.functions:
            raise ValueError(f"Two observables are named {RETURNS[1]}. Rename your own.")
        self.times, self._returns = None, [name for name in RETURNS if name in self._special]
        if times is not None or self._returns:
            self._returns = self._returns or [RETURNS[0]]
            longest = ensemble.nodes**1.5 if ensemble._tree else min(ensemble.nodes, 1024)
            default = 2 ** np.arange(1, max(int(np.log2(longest)), 3) + 1)
            self.times = spectral.check_times(default if times is None else times, ensemble._tree)
        self.averaged = [name for name in self._special if name in DISTRIBUTIONS]
        shapes = {name: catalogue.result_of(f, example) for name, f in self.functions.items()}
        fields = [
            (name, np.int32 if shape.dtype == bool else shape.dtype, shape.shape)
            for name, shape in shapes.items()
        ]
        if self.times is not None:
            fields += [(name, np.float32, self.times.shape) for name in self._returns]
        self.row = np.dtype(fields)
        self.scalars = {name: f for name, f in self.functions.items() if not shapes[name].shape}
        self.watched: dict[str, catalogue.Function] = {}
        self._ensemble = ensemble

    def watch(self, functions: dict[str, catalogue.Function]) -> None:
        self.watched = functions
        if functions:
            self.row = np.dtype([*self.row.descr, (WATCHED, np.float32, (len(functions),))])

    def settings(self, ensemble: Ensemble) -> dict[str, Any]:
        excess = self._returns if RETURNS[1] in self._returns else []
        return {
            "measure": sorted([*self.functions, *self.averaged, *excess]),
            "functions": catalogue.fingerprints(self.functions, ensemble),
            "times": None if self.times is None else self.times.tolist(),
        }

    def _measure(self, graphs: Graphs, seed: Any = None, indices: Any = None) -> catalogue.Measured:
        averaged = [DISTRIBUTIONS[name][1] for name in self.averaged]
        functions = [*self.functions.values(), *self.watched.values(), *averaged]
        return catalogue.measure_guarded(functions, graphs, seed, indices)

    def scalars_of(self, seed: Any, indices: np.ndarray, graphs: Graphs) -> dict[str, np.ndarray]:
        """Measured and watched, by the program that `record` has compiled."""
        values = self._measure(graphs, seed, indices).values
        found = dict(zip([*self.functions, *self.watched], values, strict=False))
        return {name: found[name] for name in [*self.scalars, *self.watched]}

    @contextlib.contextmanager
    def rehearsing(self, ensemble: Ensemble, chains: int) -> Iterator[None]:
        """A small run is mostly compilation, so that of the measurements goes on meanwhile."""
        chains = (
            1 if schedules.on_cpu() and jax.local_device_count() == 1 else chains
        )  # one fused kernel serves any number
        with ThreadPoolExecutor(1) as aside:
            aside.submit(contextvars.copy_context().run, self._rehearse, ensemble, chains)
            yield

    def _rehearse(self, ensemble: Ensemble, chains: int) -> None:
        """Measure a stand-in, where that is cheap.

        A user's function is left alone: it may hold only for graphs of the ensemble.
        """
        built_in = all(
            function in catalogue.SCALARS.values() for function in self.functions.values()
        )
        passes = 1 if ensemble._tree else ensemble.nodes // 32 + 1  # of a search from every node
        if built_in and chains * (ensemble.nodes + ensemble.links) * passes <= _REHEARSED:
            # A binary tree, since a search costs in proportion to the diameter.
            child = 1 + np.arange(ensemble.links) % max(ensemble.nodes - 1, 1)
            edges = np.stack([child, (child - 1) // 2], axis=1) % ensemble.nodes
            indices = devices.chain_indices(0, chains)
            copies = np.tile(edges, (len(placement.filled(indices)), 1, 1))
            graphs = Graphs.from_edges(copies, ensemble.nodes)
            graphs = replace(graphs, tree=ensemble._tree, directed=ensemble._directed)
            self.record(np.zeros(2, np.uint32), indices, graphs, {}, 0)

    def record(
        self, seed: Any, indices: np.ndarray, graphs: Graphs, state: dict[str, Any], count: int
    ) -> tuple[bytes, dict[str, np.ndarray]]:
        """The row of draw number `count`, and the running totals of `state` brought up to it.

        `graphs` may be filled up beyond the chains of `indices`.
        """
        chains, lanes = len(indices), placement.filled(indices)
        values, overflowed = self._measure(graphs, seed, lanes)
        values, overflowed = [value[:chains] for value in values], overflowed[:chains]
        in_row = len(self.functions) + len(self.watched)
        row = np.zeros(chains, self._stored)
        for name, value in zip(self.functions, values, strict=False):
            row[name] = value
        if self.watched:
            row[WATCHED] = np.stack(values[len(self.functions) : in_row], axis=1)
        if self.times is not None:
            for name in self._returns:
                excess = name == RETURNS[1]
                found = spectral.probability_and_error(
                    seed, lanes, graphs, self.times, None, excess
                )
                row[name] = np.asarray(found[0])[:chains]
        by_name = overflowed[:, np.argsort(list(self.functions)).astype(int)]
        means = {"overflowed": by_name | state.get("overflowed", False)}
        for name, value in zip(self.averaged, values[in_row:], strict=True):
            mean = state.get(name, np.zeros((chains, 1)))
            width = max(np.flatnonzero(value.any(axis=0)).max(initial=0) + 1, mean.shape[1])
            mean = np.pad(mean, ((0, 0), (0, width - mean.shape[1])))
            means[name] = mean + (value[:, :width] - mean) / (count + 1)
        return row.tobytes(), means

    @property
    def _stored(self) -> np.dtype:
        """Fields by name, so that the order in which they were asked for does not matter."""
        return np.dtype([(name, self.row[name]) for name in sorted(self.row.names or ())])

    def columns(self, rows: list[bytes], chains: int) -> dict[str, np.ndarray]:
        """Each quantity as [chains, draws, ...]."""
        if not self.row.names:
            return {}
        table = np.frombuffer(b"".join(rows), self._stored).reshape(len(rows), chains)
        return {name: np.ascontiguousarray(table[name].swapaxes(0, 1)) for name in self.row.names}

    def rows_of(self, run: xr.Dataset, chains: np.ndarray) -> list[bytes]:
        table = np.zeros((run.sizes["draw"], len(chains)), self._stored)
        for name in self.row.names or ():
            table[name] = run[name].values[chains].swapaxes(0, 1)
        return [row.tobytes() for row in table]

    def totals_of(self, run: xr.Dataset, chains: np.ndarray) -> dict[str, np.ndarray]:
        marked = np.array(
            ["overflowed" in run[name].attrs for name in sorted(self.functions)], bool
        )
        means = {name: run[name].values[chains] for name in self.averaged}
        return means | {"overflowed": np.tile(marked, (len(chains), 1))}

    def _marks(self, name: str, arrays: dict[str, np.ndarray]) -> dict[str, int]:
        """What `summary` must know of an observable, and cannot see in its values."""
        function, ensemble = self.functions[name], self._ensemble
        marks = {
            "fixed": function in _fixed_by(ensemble),
            "overflowed": arrays["overflowed"][:, sorted(self.functions).index(name)].any(),
            "shares_noise": catalogue.shares_noise(function, catalogue.template(ensemble)),
        }
        return {mark: 1 for mark, holds in marks.items() if holds}

    def dataset(self, arrays: dict[str, np.ndarray], chains: int, draws: int) -> xr.Dataset:
        run = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)})
        for name in self.functions:
            more = [f"{name}_dim_{axis}" for axis in range(arrays[name].ndim - 2)]
            run[name] = (("chain", "draw", *more), arrays[name], self._marks(name, arrays))
        if self.watched:
            labels = {"names": "\n".join(self.watched)}
            run[WATCHED] = (("chain", "draw", "watched_scalar"), arrays[WATCHED], labels)
        if self.times is not None:
            run.coords["time"] = self.times
            for name in self._returns:
                run[name] = (("chain", "draw", "time"), arrays[name])
        for name in self.averaged:
            axis = DISTRIBUTIONS[name][0]
            run.coords[axis] = np.arange(arrays[name].shape[1])
            run[name] = (("chain", axis), arrays[name])
        if "edges" in arrays:
            run["edges"] = (("chain", "link", "end"), arrays["edges"])
        return run


_BY_FUNCTION = (
    observables.degree_histogram,
    observables.distance_distribution,
    observables.return_probability,
)
