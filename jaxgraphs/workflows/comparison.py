"""Compare a network's observables with their values on random graphs, for `analyze` and `infer`."""

import math
import zlib
from collections import defaultdict
from dataclasses import dataclass, fields

import numpy as np
import xarray as xr

from jaxgraphs import observables
from jaxgraphs.backend import bits, devices
from jaxgraphs.base.types import Seed, Settings
from jaxgraphs.chains import starts
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs, as_batch
from jaxgraphs.io import Network
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue, fingerprints
from jaxgraphs.observables.registry import Function

_REPEATS = 32  # of an observable that takes a random key, on the network


@dataclass
class Row:
    """One observable. The fields are the columns of the table.

    Attributes:
        value, error: the value on the network, and its noise if it is only estimated.
        null_mean, null_spread: the mean and standard deviation over the random (null) graphs.
        z: (value - null_mean) / null_spread.
        p: the two-sided Monte Carlo p-value.
        log10_p, log10_p_error: a p-value from the rare-event sampler. They stay NaN here, and
            `analyze` fills them in if it is given `rare` and p is only a bound.
        p_is_bound: no random graph was as extreme as the network. So p is the least that this many
            graphs can give, and the true one may be far smaller.
    """

    value: float
    error: float = 0.0
    null_mean: float = math.nan
    null_spread: float = math.nan
    z: float = math.nan
    p: float = math.nan
    log10_p: float = math.nan
    log10_p_error: float = math.nan
    p_is_bound: bool = False

    def compare(self, samples: np.ndarray) -> None:
        """Fill in the two-sided Monte Carlo p-value, and the other columns of the null.

        The network counts as one more draw, so p is never 0. Ties count against significance.
        """
        samples, value = samples[np.isfinite(samples)], self.value
        if len(samples) < 2 or not math.isfinite(value):
            return
        # Values within `slack` of the network's count as ties, since equal float32 results can
        # differ in their last bits.
        mean, spread, slack = samples.mean(), samples.std(ddof=1), 2e-6 * abs(value)
        as_extreme = min((samples <= value + slack).sum(), (samples >= value - slack).sum())
        self.null_mean, self.null_spread = mean, spread
        self.z = (value - mean) / spread if spread > slack else math.nan
        self.p = min(2 * (as_extreme + 1) / (len(samples) + 1), 1.0)
        self.p_is_bound = bool(as_extreme == 0)


def settings_of(network: Network, functions: dict[str, Function], spec: Spec) -> Settings:
    """Return what identifies a network and its observables, which a resumed job must repeat."""
    digests, programs = fingerprints.of(functions, spec)
    found: Settings = {"network": starts.fingerprint(network.graph), "measure": list(functions)}
    found |= {"nodes": network.nodes, "directed": network.graph.directed}
    if network.modes is not None:
        found["modes"] = zlib.crc32(np.asarray(network.modes, bool).tobytes())
    return found | {"functions": digests} | ({"programs": programs} if programs else {})


def table_in(stored: xr.Dataset) -> xr.Dataset:
    """Return the part of a job's result that `Table.dataset` made."""
    table = stored[[*(column.name for column in fields(Row)), "null_values"]].drop_attrs()
    return table.assign_attrs(
        {name: stored.attrs[name] for name in ["note"] if name in stored.attrs}
    )


def _with_distances(functions: list[Function], is_wanted: bool) -> list[Function]:
    """Add the distribution of distances, if it is wanted and can share a function's search."""
    searches = {observables.mean_distance, observables.diameter} & set(functions)
    return [*functions, observables.distance_distribution] if is_wanted and searches else functions


class Table:
    """The values on the network `graph`, to be compared with those on `chains` random graphs.

    With `with_distances`, the distribution of distances is measured wherever their mean or the
    diameter is. That of the network is `distances`, which is otherwise None.
    """

    def __init__(
        self,
        seed: Seed,
        functions: dict[str, Function],
        graph: Graphs,
        chains: int,
        with_distances: bool = False,
    ) -> None:
        self.functions, self._seed, own_seed = functions, seed, bits.round_seed(seed, 0)
        wanted = _with_distances(list(functions.values()), with_distances)
        values, overflowed = catalogue.measure_guarded(wanted, graph, own_seed)
        self.distances = values.pop() if len(values) > len(functions) else None
        self.rows = {name: Row(float(value)) for name, value in zip(functions, values, strict=True)}
        # For each observable: whether an integer overflowed in it on any graph so far, and its
        # values on the random graphs.
        self.overflowed = overflowed[0, : len(functions)]
        self.samples = np.full((len(functions), chains), np.nan)
        for name, function in functions.items():
            if estimate := catalogue.estimate_of(function, graph):
                self.rows[name].error = float(estimate.error(graph))
        # An observable that is random on one graph is repeated on the network. The reported value
        # is a single outcome, so its error is their standard deviation, and not that of their mean.
        if random := {n: f for n, f in functions.items() if catalogue.is_random(f)}:
            copies = as_batch(graph)[np.zeros(_REPEATS, int)]
            repeats = catalogue.measure(random.values(), copies, own_seed)
            for name, outcomes in zip(random, repeats, strict=True):
                self.rows[name].error = outcomes.std(ddof=1)

    def measure(self, graphs: Graphs, first: int, most: dict[str, int]) -> np.ndarray | None:
        """Measure a batch of null graphs, of which the first has the number `first`.

        Each observable in `most` is measured on at most so many graphs in all. Returns the
        distributions of distances of the graphs whose distances were measured, if any.
        """
        groups, functions, distances = defaultdict(list), list(self.functions.values()), None
        for place, name in enumerate(self.functions):
            if (count := min(most.get(name, math.inf) - first, len(graphs))) > 0:
                groups[int(count)].append(place)
        for count, places in groups.items():
            wanted = _with_distances([functions[at] for at in places], self.distances is not None)
            indices = devices.chain_indices(first, count)
            values, overflowed = catalogue.measure_guarded(
                wanted, graphs[:count], self._seed, indices
            )
            distances = values.pop() if len(values) > len(places) else distances
            self.samples[places, first : first + count] = values
            self.overflowed[places] |= overflowed[:, : len(places)].any(axis=0)
        return distances

    def compare_with(self, values: list[np.ndarray]) -> None:
        """Compare each observable with its `values` on the random graphs."""
        self.samples[:] = np.reshape(values, self.samples.shape)
        for row, samples in zip(self.rows.values(), self.samples, strict=True):
            row.compare(samples)

    def overflows(self) -> list[Diagnostic]:
        """Return a warning for each observable in which an integer overflowed."""
        return [reporting.overflow(n) for n in np.array(list(self.rows))[self.overflowed]]

    def dataset(self, remedy: str) -> xr.Dataset:
        """Return the rows. If any p is only a bound, the attribute `note` says so with `remedy`."""
        table = xr.Dataset(coords={"observable": list(self.rows)})
        bounded = [
            name
            for name, row in self.rows.items()
            if row.p_is_bound and not math.isfinite(row.log10_p_error)
        ]
        if bounded:
            counts = np.isfinite(self.samples[np.isin(list(self.rows), bounded)]).sum(axis=1)
            number = " to ".join(map(str, np.unique([counts.min(), counts.max()])))
            table.attrs["note"] = (
                f"For {', '.join(bounded)}, none of the {number} random graphs was "
                "as extreme as the network. So p is only an upper bound, which is set by the "
                f"number of those graphs. {remedy}"
            )
        for column in fields(Row):
            cells = [getattr(row, column.name) for row in self.rows.values()]
            table[column.name] = (
                "observable",
                np.array(cells, bool if column.type is bool else float),
            )
        table["null_values"] = (("observable", "chain"), self.samples)
        return table
