"""Compare a network's curves with those of the null graphs, point by point.

Two curves run over the network's degrees: the mean degree of the neighbours (Pastor-Satorras,
Vázquez and Vespignani, 2001) and the mean clustering coefficient (Ravasz and Barabási, 2003). The
third is the distribution of distances.
"""

import warnings
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from jaxtyping import Float

from jaxgraphs import observables
from jaxgraphs.backend import loops
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.records import Record
from jaxgraphs.observables.batching import for_each
from jaxgraphs.observables.motifs import local_clustering
from jaxgraphs.workflows.comparison import Table

AXES = {
    "neighbor_degree_by_degree": "degree",
    "clustering_by_degree": "degree",
    "distance_distribution": "distance",
}
_TAIL = 0.025  # the share of the null graphs that may lie beyond each edge of a band


def _of_degrees(degrees: Array, graph: Graphs) -> Array:
    """Return both curves as [2, degrees], with NaN at a degree that no node has."""
    neighbours = observables.neighbor_degree_by_degree(graph)
    length = len(neighbours)
    sums = loops.sum_at(local_clustering(graph), graph.degrees, length, is_long=True)
    curves = (neighbours, sums / loops.count(graph.degrees, length).astype(jnp.float32))
    return jnp.stack([jnp.where(degrees < length, loops.take(c, degrees), jnp.nan) for c in curves])


def _degrees_of(graph: Graphs) -> np.ndarray:
    return np.setdiff1d(graph.degrees, [0]).astype(np.int32)


@dataclass
class Curves(Record):
    """The curves of the network, in row 0, and of each null graph, or NaN if unmeasured."""

    by_degree: Float[np.ndarray, "graphs 2 degrees"]
    by_distance: Float[np.ndarray, "graphs distances"]

    @classmethod
    def of(cls, graph: Graphs, table: Table) -> "Curves":
        """Measure the network, and leave a row for each null graph of its `table`."""
        shape = (1 + table.samples.shape[1], 2, len(_degrees_of(graph)))
        curves = cls(np.full(shape, np.nan), np.full((shape[0], 1), np.nan))
        curves.add(graph, graph, 0, table.distances)
        return curves

    def add(self, network: Graphs, graphs: Graphs, row: int, distances: np.ndarray | None) -> None:
        """Measure `graphs` into the rows from `row` on. `distances` may cover only the first."""
        found = np.asarray(for_each(_of_degrees, graphs, (), (_degrees_of(network),)))
        found = found.reshape(-1, *self.by_degree.shape[1:])
        self.by_degree[row : row + len(found)] = found
        if distances is not None:
            distances, stored = np.atleast_2d(distances), self.by_distance
            width = max(np.flatnonzero(distances.any(axis=0)).max(initial=0) + 1, stored.shape[1])
            # Column 0 is 0 for a measured graph and NaN for any other, and so is its padding.
            stored = np.hstack([stored, np.tile(stored[:, :1], width - stored.shape[1])])
            stored[row : row + len(distances)] = distances[:, :width]
            self.by_distance = stored

    def dataset(self, network: Graphs) -> xr.Dataset:
        """Return each curve of the network, with the mean and the band of the null."""
        found = xr.Dataset(coords={"degree": _degrees_of(network)})
        curves = list(self.by_degree.swapaxes(0, 1))
        if self.by_distance.shape[1] > 1:
            curves.append(self.by_distance[:, 1:])
            found.coords["distance"] = np.arange(1, self.by_distance.shape[1])
        for (name, axis), rows in zip(AXES.items(), curves, strict=False):
            found[name], null = (axis, rows[0]), np.vstack([rows[1:], rows[0] * np.nan])
            with warnings.catch_warnings(action="ignore"):  # of points that no null graph has
                found[f"{name}_null_mean"] = (axis, np.nanmean(null, axis=0))
                found[f"{name}_null_low"] = (axis, np.nanquantile(null, _TAIL, 0, method="lower"))
                found[f"{name}_null_high"] = (
                    axis,
                    np.nanquantile(null, 1 - _TAIL, 0, method="higher"),
                )
        return found


def curves_in(stored: xr.Dataset) -> xr.Dataset:
    """Return the part of a job's result that `Curves.dataset` made."""
    return stored[[name for name in stored if str(name).startswith(tuple(AXES))]].drop_attrs()


def outside_band(curves: xr.Dataset, name: str) -> tuple[np.ndarray, int]:
    """Return the points at which a curve leaves its band, and the number of points with a band."""
    value, low, high = (curves[name + part].values for part in ("", "_null_low", "_null_high"))
    slack = 2e-6 * np.abs(value)  # the rounding of float32
    is_outside = (value < low - slack) | (value > high + slack)
    return curves[AXES[name]].values[is_outside], int(np.isfinite(low).sum())
