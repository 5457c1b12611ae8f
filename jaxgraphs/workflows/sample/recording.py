"""Measure the graphs of each draw, and turn the measurements into a Dataset.

Scalars and arrays of a fixed shape are stored for every draw, as one row of bytes that a checkpoint
can append. Distributions, such as that of the degrees, are only averaged over each chain's draws.
"""

import contextlib
import contextvars
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxgraphs.backend import devices, launches, placement, schedules, threads
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Seed, Settings
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue, density, fingerprints, spectral
from jaxgraphs.observables.catalogue import RETURNS
from jaxgraphs.observables.registry import (
    DISTRIBUTIONS,
    SCALARS,
    Cost,
    Function,
    Observable,
    Observables,
    Scalar,
    properties_of,
)
from jaxgraphs.workflows.sample.state import Totals

MONITORED = "watched_scalars"  # the stored name of the scalars that only judge convergence
_ALL_PAIRS_BY_DEFAULT = 8192  # nodes. On larger graphs with cycles, distances outweigh sampling.
_PRECOMPILED = 2**18  # the most node and link visits that a stand-in measurement may cost
_PART_LINKS = 2**24  # in the graphs that are measured at a time on a CPU
_RESERVED = "chain draw degree distance time link end side edges acceptance log_weights".split()
_RESERVED += ["crossing_edges", "crossing_log_probability", "crossing_contrasts"]
OVERFLOWED = "which overflowed"  # among the arrays of a result, where no observable has this name
_USUAL = "assortativity max_degree leaves clustering largest_component mean_distance diameter"


def defaults(spec: Spec, fixed_degrees: bool) -> dict[str, Observable]:
    """Return the default observables: the terms, and the usual ones that vary and are cheap."""

    def is_wanted(properties: Scalar) -> bool:
        cheap = properties.cost is Cost.LINEAR or spec.tree or spec.nodes <= _ALL_PAIRS_BY_DEFAULT
        return cheap and not (
            (fixed_degrees or spec.given) if properties.of_degrees else properties.is_constant(spec)
        )

    # The first name, "links", varies only under a fugacity.
    names = ["links", *_USUAL.split()] if spec.fugacity else _USUAL.split()
    found: dict[str, Observable] = {n: n for n in names if is_wanted(SCALARS[n].properties)}
    for name, function, _, label in spec.terms:
        found[f"{name}_term" if not label and _is_taken(name, found) else name] = label or function
    return {"degree_distribution": "degree_distribution"} | found


def _is_taken(name: str, others: Collection[str] = ()) -> bool:
    # The function `neighbor_degree_by_degree`, unlike its name, is measured as a user's array.
    averaged = [each for each, entry in DISTRIBUTIONS.items() if not entry.properties.name]
    return name in (*_RESERVED, *averaged, RETURNS[0], MONITORED, *others)


def check_name(name: str) -> None:
    """Refuse a name that results use already, or that `summary` and ArviZ could not take."""
    if _is_taken(name) or not name.isidentifier():
        raise InputError(
            f"An observable cannot be named {name!r}. Rename it with letters, digits and "
            "underscores, to a name that results do not use already."
        )


def _as_array(wanted: Observable) -> str | None:
    """Return the name of a built-in distribution or series, or None for any other observable."""
    for name, (function, properties) in DISTRIBUTIONS.items():
        public = properties.public_function or function
        if wanted in (name, public, public.__name__):
            return name
    if wanted in (density.NAME, density.spectral_density):
        return density.NAME
    if callable(wanted):
        return RETURNS[0] if wanted is spectral.return_probability else None
    return wanted if wanted in RETURNS else None


def _with_width(histograms: np.ndarray, width: int) -> np.ndarray:
    return np.pad(histograms[:, :width], ((0, 0), (0, max(width - histograms.shape[1], 0))))


class Recorder:
    """The measurements of a run.

    Attributes:
        functions: the observables that are plain functions of one graph, by name.
        scalars: those of them that give one number.
        monitored: further scalars, which only judge convergence.
        averaged: the names of the distributions.
        row: the type of one chain's measurements at one draw.
    """

    def __init__(self, spec: Spec, measure: Observables, times: ArrayLike | None) -> None:
        example = spec.template
        self._special: list[str] = []
        self.functions: dict[str, Function] = {}
        for name, wanted in catalogue.named(measure).items():
            if (special := _as_array(wanted)) is None:
                check_name(name)
                self.functions[name] = catalogue.resolve(wanted, example, scalar=False)
            elif special not in self._special:
                self._special.append(special)
        self._has_density = density.NAME in self._special
        self.averaged = [name for name in self._special if name in DISTRIBUTIONS]
        counts = {name: DISTRIBUTIONS[name].properties.counted_as for name in self.averaged}
        self._counts = {name: stored for name, stored in counts.items() if stored}
        axes = [density.AXIS] if self._has_density else []
        for name in [*self._special, *self._counts.values(), *axes]:
            if name in self.functions:
                raise InputError(f"Two observables are named {name}. Rename your own.")
        self.times, self._returns = None, [name for name in RETURNS if name in self._special]
        if times is not None or self._returns:
            self._returns = self._returns or [RETURNS[0]]
            default = spectral.default_times(spec.nodes, spec.tree)
            self.times = spectral.check_times(default if times is None else times, spec.tree)
        shapes = {name: catalogue.result_of(f, example) for name, f in self.functions.items()}
        fields = [
            (name, np.int32 if shape.dtype == bool else shape.dtype, shape.shape)
            for name, shape in shapes.items()
        ]
        if self.times is not None:
            fields += [(name, np.float32, self.times.shape) for name in self._returns]
        if self._has_density:
            fields.append((density.NAME, np.float32, density.POINTS.shape))
        self.row = np.dtype(fields)
        self.scalars = {name: f for name, f in self.functions.items() if not shapes[name].shape}
        self.monitored: dict[str, Function] = {}
        self._spec = spec

    def monitor(self, functions: dict[str, Function]) -> None:
        """Add scalars that only judge convergence to each row."""
        self.monitored = functions
        if functions:
            self.row = np.dtype([*self.row.descr, (MONITORED, np.float32, (len(functions),))])

    def settings(self) -> Settings:
        """Return what identifies the measurements, which a resumed run must repeat."""
        excess = self._returns if RETURNS[1] in self._returns else []
        densities = [density.NAME] if self._has_density else []
        digests, programs = fingerprints.of(self.functions, self._spec)
        return ({"programs": programs} if programs else {}) | {
            "measure": sorted([*self.functions, *self.averaged, *excess, *densities]),
            "functions": digests,
            "times": None if self.times is None else self.times.tolist(),
        }

    def _measure(self, graphs: Graphs, seed: Seed, indices: np.ndarray) -> catalogue.Measured:
        """Measure all functions. On a CPU, large batches go in parts, which bounds the memory."""
        averaged = [DISTRIBUTIONS[name].function for name in self.averaged]
        functions = [*self.functions.values(), *self.monitored.values(), *averaged]
        size = max(_PART_LINKS // graphs.links, 2 * threads.cores())
        size = schedules.either(cpu=size, otherwise=len(graphs))
        if len(graphs) <= size or jax.local_device_count() > 1:
            return catalogue.measure_guarded(functions, graphs, seed, indices, averaged)
        graphs_on_host, parts = jax.tree.map(np.asarray, graphs), []
        for part in (slice(first, first + size) for first in range(0, len(graphs), size)):
            own = jax.tree.map(lambda rows, part=part: rows[part], graphs_on_host)
            parts.append(catalogue.measure_guarded(functions, own, seed, indices[part], averaged))
        values = [placement.joined(each) for each in zip(*(p.values for p in parts), strict=True)]
        return catalogue.Measured(values, np.concatenate([part.overflowed for part in parts]))

    def scalars_of(self, seed: Seed, indices: np.ndarray, graphs: Graphs) -> dict[str, np.ndarray]:
        """Return the measured and monitored scalars, with the program that `record` compiles."""
        values = self._measure(graphs, seed, indices).values
        found = dict(zip([*self.functions, *self.monitored], values, strict=False))
        return {name: found[name] for name in [*self.scalars, *self.monitored]}

    @contextlib.contextmanager
    def precompiling(self, chains: int) -> Iterator[None]:
        """Compile the measurements in another thread, since a small run is mostly compilation."""
        chains = launches.chains_to_compile(chains)
        with ThreadPoolExecutor(1) as aside:
            aside.submit(contextvars.copy_context().run, self._precompile, chains)
            yield

    def _precompile(self, chains: int) -> None:
        """Measure stand-in graphs, if that is cheap.

        A user's function is left alone: it may hold only for graphs of the ensemble.
        """
        spec, built_in = self._spec, all(map(properties_of, self.functions.values()))
        passes = 1 if spec.tree else spec.nodes // 32 + 1  # distances, from 32 nodes at a time
        if built_in and chains * (spec.nodes + spec.links) * passes <= _PRECOMPILED:
            # A binary tree, since a search costs in proportion to the diameter.
            child = 1 + np.arange(spec.links) % max(spec.nodes - 1, 1)
            edges = np.stack([child, (child - 1) // 2], axis=1) % spec.nodes
            indices = devices.chain_indices(0, chains)
            copies = np.tile(edges, (len(placement.padded_to_devices(indices)), 1, 1))
            graphs = Graphs.from_edges(copies, spec.nodes)
            graphs = spec.graphs(graphs.edges, graphs.degrees)
            self.record(np.zeros(2, np.uint32), indices, graphs, Totals(), 0)

    def record(
        self, seed: Seed, indices: np.ndarray, graphs: Graphs, before: Totals, count: int
    ) -> tuple[bytes, Totals]:
        """Measure draw number `count`. Returns its row, and the totals with it included.

        `graphs` may end with copies that fill up the devices, beyond the chains of `indices`.
        """
        chains, padded = len(indices), placement.padded_to_devices(indices)
        values, overflowed = self._measure(graphs, seed, padded)
        values, overflowed = [value[:chains] for value in values], overflowed[:chains]
        in_row = len(self.functions) + len(self.monitored)
        row = np.zeros(chains, self._stored)
        for name, value in zip(self.functions, values, strict=False):
            row[name] = value
        if self.monitored:
            row[MONITORED] = np.stack(values[len(self.functions) : in_row], axis=1)
        if self.times is not None:
            for name in self._returns:
                excess = name == RETURNS[1]
                found = spectral.probability_and_error(
                    seed, padded, graphs, self.times, None, excess
                )
                row[name] = np.asarray(found[0])[:chains]
        if self._has_density:
            densities, _ = density.density_and_error(seed, padded, graphs)
            row[density.NAME] = np.asarray(densities)[:chains]
        by_name = overflowed[:, np.argsort(list(self.functions)).astype(int)]
        totals = Totals(by_name if before.overflowed is None else by_name | before.overflowed)
        # Each distribution keeps a running mean, which is widened when a larger value appears.
        for name, value in zip(self.averaged, values[in_row:], strict=True):
            mean = before.means.get(name, np.zeros((chains, 1)))
            width = max(np.flatnonzero(value.any(axis=0)).max(initial=0) + 1, mean.shape[1])
            mean, value = (_with_width(each, width) for each in (mean, value))
            if (counted := self._counts.get(name)) is None:
                totals.means[name] = mean + (value - mean) / (count + 1)
                continue
            draws = _with_width(before.means.get(counted, mean), width) + (value > 0)
            totals.means[name] = mean + (value > 0) * (value - mean) / np.maximum(draws, 1)
            totals.means[counted] = draws
        return row.tobytes(), totals

    @property
    def _stored(self) -> np.dtype:
        """The row with its fields sorted, so that a resumed run may list them in any order."""
        return np.dtype([(name, self.row[name]) for name in sorted(self.row.names or ())])

    def columns(self, rows: list[bytes], chains: int) -> dict[str, np.ndarray]:
        """Return each quantity of the rows as [chains, draws, ...]."""
        if not self.row.names:
            return {}
        table = np.frombuffer(b"".join(rows), self._stored).reshape(len(rows), chains)
        return {name: np.ascontiguousarray(table[name].swapaxes(0, 1)) for name in self.row.names}

    def rows_of(self, run: xr.Dataset, chains: np.ndarray) -> list[bytes]:
        """Rebuild the rows of these chains from a finished run."""
        table = np.zeros((run.sizes["draw"], len(chains)), self._stored)
        for name in self.row.names or ():
            table[name] = run[name].values[chains].swapaxes(0, 1)
        return [row.tobytes() for row in table]

    def changed(self, graphs: Graphs, row: bytes) -> list[str]:
        """Name the user's functions whose values on `graphs` are not those recorded in `row`."""
        own = {
            n: f
            for n, f in self.functions.items()
            if not (properties_of(f) or catalogue.is_random(f))
        }
        if not own:  # the row may then be empty
            return []
        recorded, found = np.frombuffer(row, self._stored), catalogue.measure(own.values(), graphs)
        return [
            name
            for name, values in zip(own, found, strict=True)
            if not np.allclose(values, recorded[name], 1e-4, 1e-5, equal_nan=True)
        ]

    def totals_of(self, run: xr.Dataset, chains: np.ndarray) -> Totals:
        """Rebuild the totals of these chains from a finished run."""
        marked = np.array(
            ["overflowed" in run[name].attrs for name in sorted(self.functions)], bool
        )
        names = [*self.averaged, *self._counts.values()]
        means = {name: np.nan_to_num(run[name].values[chains]) for name in names}
        return Totals(np.tile(marked, (len(chains), 1)), means)

    def _marks(self, name: str, arrays: dict[str, np.ndarray]) -> dict[str, int]:
        """Return the attributes that tell `summary` what it cannot see in the values."""
        function, spec = self.functions[name], self._spec
        marks = {
            "fixed": (properties := properties_of(function)) and properties.is_fixed_by(spec),
            "overflowed": arrays[OVERFLOWED][:, sorted(self.functions).index(name)].any(),
            "shares_noise": catalogue.shares_noise(function, spec.template),
        }
        return {mark: 1 for mark, holds in marks.items() if holds}

    def dataset(self, arrays: dict[str, np.ndarray], chains: int, draws: int) -> xr.Dataset:
        run = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)})
        for name in self.functions:
            more = [f"{name}_dim_{axis}" for axis in range(arrays[name].ndim - 2)]
            run[name] = (("chain", "draw", *more), arrays[name], self._marks(name, arrays))
        if self.monitored:
            labels = {"names": "\n".join(self.monitored)}
            run[MONITORED] = (("chain", "draw", "watched_scalar"), arrays[MONITORED], labels)
        if self.times is not None:
            run.coords["time"] = self.times
            for name in self._returns:
                run[name] = (("chain", "draw", "time"), arrays[name])
        if self._has_density:
            run.coords[density.AXIS] = density.POINTS
            run[density.NAME] = (("chain", "draw", density.AXIS), arrays[density.NAME])
        for name in self.averaged:
            axis = DISTRIBUTIONS[name].properties.axis
            run.coords[axis] = np.arange(arrays[name].shape[1])
            run[name] = (("chain", axis), arrays[name])
            if counted := self._counts.get(name):
                run[counted] = (("chain", axis), arrays[counted])
                run[name] = run[name].where(run[counted] > 0)
        if "edges" in arrays:
            run["edges"] = (("chain", "link", "end"), arrays["edges"])
        return run
