"""Local updates of whole sums over the nodes, and a finer form of one that counts nodes.

A count may be many decades rarer than the one before, because a node has far to go: to be isolated,
it must lose every link. The finer form also tells how far the nearest node has yet to go.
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
from jaxgraphs.observables.degrees import recount
from jaxgraphs.observables.entries import Refinement
from jaxgraphs.observables.updates import Stepped, Update

_FARTHEST = 127  # links to go. Beyond, all nodes are alike.


def update(by_degree: np.ndarray, offset: int) -> Update:
    """The update of `offset` plus the sum over the nodes of the table `by_degree`."""
    table = by_degree.astype(np.int32)

    def total(graph: Graphs) -> Array:
        return take(jnp.asarray(table), graph.degrees).sum(dtype=jnp.int32) + offset

    def step(edit: Edit, total: Array) -> Stepped:
        for before, after in edit.degree_steps():
            total += read(table, after) - read(table, before)
        return total, []

    return Update(total, step)


class _Queue(NamedTuple):
    """Some of the degrees, in order of their distance from the others."""

    degrees: np.ndarray
    distances: np.ndarray  # with one more, for where no node is in the queue
    places: np.ndarray  # of each degree

    @classmethod
    def of(cls, members: np.ndarray) -> "_Queue":
        distances = distance_transform_cdt(members)
        near = np.flatnonzero((distances > 0) & (distances < _FARTHEST))
        near = near[np.argsort(distances[near], kind="stable")]
        places = np.full(len(members), len(near))
        places[near] = np.arange(len(near))
        return cls(
            *(
                each.astype(np.int32)
                for each in (near, np.append(distances[near], _FARTHEST), places)
            )
        )

    def head(self, edit: Edit, before: Array, holders: Callable[[Array], Array]) -> Array:
        """The first place that a node holds after the edit."""
        for _, degree in edit.degree_steps():
            before = jnp.minimum(before, read(self.places, degree))

        def is_empty(place: Array) -> Array:
            return (
                edit.asked & (place < len(self.degrees)) & (holders(read(self.degrees, place)) == 0)
            )

        return lax.while_loop(is_empty, lambda place: place + 1, before)


class _Graded(NamedTuple):
    whole: Array
    heads: tuple[Array, ...]
    value: Array

    def astype(self, dtype: DTypeLike) -> Array:
        return self.value.astype(dtype)


def refinement(plain: Update, is_counted: np.ndarray) -> Refinement:
    """The fraction rises as a node nears the counted degrees, and falls as one nears the others."""
    queues = _Queue.of(~is_counted), _Queue.of(is_counted)

    def graded(whole: Array, *heads: Array) -> _Graded:
        to_rise, to_fall = (read(q.distances, at) for q, at in zip(queues, heads, strict=True))
        grade = (_FARTHEST + to_fall - to_rise).astype(jnp.float32) / (4 * (_FARTHEST + 1))
        return _Graded(whole, heads, whole.astype(jnp.float32) + grade)

    def total(graph: Graphs) -> _Graded:
        heads = (take(jnp.asarray(queue.places), graph.degrees).min() for queue in queues)
        return graded(plain.total(graph), *heads)

    def step(edit: Edit, before: _Graded) -> Stepped:
        writes, chain = recount(edit), edit.chain

        def holders(degree: Array) -> Array:
            return read_after(chain.memory, writes, chain.layout.counts + degree.astype(jnp.uint32))

        heads = (q.head(edit, at, holders) for q, at in zip(queues, before.heads, strict=True))
        return graded(plain.step(edit, before.whole)[0], *heads), writes

    finer = Update(total, step, Needs.COUNTS, adds=False)
    return Refinement(lambda graph: total(graph).value, finer, upwards=True)
