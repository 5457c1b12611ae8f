"""Change statistics for integer sums over the nodes, and a refinement of counts of nodes.

One value of a count can be many decades rarer than the next, because a node has far to go: to
become isolated, it must lose every link. The refined count also says how many links the nearest
node has yet to gain or lose, so that a bias can lead it there one link at a time.

The refined count is the plain count plus a fraction. Let r be the fewest links that an uncounted
node must gain or lose to be counted, and f the fewest for a counted node to drop out. The fraction
is (127 + f - r) / 512, with r and f capped at 127, and so lies between 0 and 1/2.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from scipy.ndimage import distance_transform_cdt

from jaxgraphs.backend.loops import read, read_after, take
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.edits import Edit
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.observables.degrees import histogram_writes
from jaxgraphs.observables.registry import Refinement
from jaxgraphs.observables.updates import Update, Updated

# Nodes that are this many links or more from changing the count are treated alike. A larger value
# would guide more distant nodes, but take more of the float32 bits that the count itself needs.
_MAX_DISTANCE = 127


def update(by_degree: np.ndarray, offset: int) -> Update:
    """Return the update of `offset` plus the sum over the nodes of the table `by_degree`."""
    table = by_degree.astype(np.int32)

    def total(graph: Graphs) -> Array:
        return take(jnp.asarray(table), graph.degrees).sum(dtype=jnp.int32) + offset

    def change_statistic(edit: Edit, total: Array) -> Updated:
        for before, after in edit.degree_steps():
            total += read(table, after) - read(table, before)
        return total, []

    return Update(change_statistic, total=total)


class _DegreeRanking(NamedTuple):
    """A set of degrees, sorted by their distance from the nearest degree outside the set."""

    degrees: np.ndarray  # those of the set that are less than `_MAX_DISTANCE` from leaving it
    distances: np.ndarray  # of each, and then `_MAX_DISTANCE` for when no node has any of them
    positions: np.ndarray  # for every degree, its position in `degrees`, or one past the end

    @classmethod
    def of(cls, members: np.ndarray) -> "_DegreeRanking":
        """Rank the degrees that the boolean array `members` marks."""
        distances = distance_transform_cdt(members)
        near = np.flatnonzero((distances > 0) & (distances < _MAX_DISTANCE))
        near = near[np.argsort(distances[near], kind="stable")]
        positions = np.full(len(members), len(near))
        positions[near] = np.arange(len(near))
        arrays = (near, np.append(distances[near], _MAX_DISTANCE), positions)
        return cls(*(each.astype(np.int32) for each in arrays))

    def first_occupied(
        self, edit: Edit, before: Array, count_of: Callable[[Array], Array]
    ) -> Array:
        """Return the first position whose degree some node has after the edit.

        `before` is that position before the edit, and `count_of` is the degree histogram after it.
        """
        # Only a changed degree can come earlier. Then pass over the degrees that no node has.
        for _, degree in edit.degree_steps():
            before = jnp.minimum(before, read(self.positions, degree))

        def is_empty(position: Array) -> Array:
            return (
                edit.asked
                & (position < len(self.degrees))
                & (count_of(read(self.degrees, position)) == 0)
            )

        return lax.while_loop(is_empty, lambda position: position + 1, before)


class _RefinedCount(NamedTuple):
    """The running total of a refined count. Like any total, it gives its value by `astype`."""

    whole: Array  # the plain count
    nearest: tuple[Array, ...]  # the first occupied position in each ranking
    value: Array  # the count plus the fraction

    def astype(self, dtype: DTypeLike) -> Array:
        return self.value.astype(dtype)


def refinement(plain: Update, is_counted: np.ndarray) -> Refinement:
    """Refine the count of the nodes whose degrees `is_counted` marks.

    The fraction rises as an uncounted node nears a counted degree, and falls as a counted node
    nears an uncounted one. `plain` is the update of the count itself.
    """
    rankings = _DegreeRanking.of(~is_counted), _DegreeRanking.of(is_counted)

    def refined(whole: Array, *nearest: Array) -> _RefinedCount:
        to_rise, to_fall = (
            read(ranking.distances, at) for ranking, at in zip(rankings, nearest, strict=True)
        )
        fraction = (_MAX_DISTANCE + to_fall - to_rise).astype(jnp.float32) / (
            4 * (_MAX_DISTANCE + 1)
        )
        return _RefinedCount(whole, nearest, whole.astype(jnp.float32) + fraction)

    def total(graph: Graphs) -> _RefinedCount:
        nearest = (
            take(jnp.asarray(ranking.positions), graph.degrees).min() for ranking in rankings
        )
        return refined(plain.total(graph), *nearest)

    def change_statistic(edit: Edit, before: _RefinedCount) -> Updated:
        writes, chain = histogram_writes(edit), edit.chain

        def count_of(degree: Array) -> Array:
            return read_after(chain.memory, writes, chain.layout.counts + degree.astype(jnp.uint32))

        nearest = (
            ranking.first_occupied(edit, at, count_of)
            for ranking, at in zip(rankings, before.nearest, strict=True)
        )
        return refined(plain.change_statistic(edit, before.whole)[0], *nearest), writes

    finer = Update(change_statistic, Needs.COUNTS, total, is_additive=False)
    return Refinement(lambda graph: total(graph).value, finer, upwards=True)
