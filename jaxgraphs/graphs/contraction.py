"""Evaluate a tree from its leaves up, in O(log N) rounds and with no colliding writes.

Read the tour as a binary tree: the operands of a link are what hangs from it, and its later
siblings. Each step of the tour is then an edge that holds a map, and each step up is a leaf.
Removing a leaf joins three maps in one. Every second leaf can go at once, first those that are
left operands and then the others (Abrahamson, Dadoun, Kirkpatrick and Przytycka, 1989).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend.loops import overwritten, running, scatter, take
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base.types import Data
from jaxgraphs.graphs import tours
from jaxgraphs.graphs.batch import Graphs

# Maps lie in a table. The first two are given, and each join adds one.
_IDENTITY, _LINK, _GIVEN = 0, 1, 2
# All turns have one width, so that one compiled loop serves. A narrow one wastes less in the
# late rounds and needs less memory, but takes more turns, which cost a GPU launches.
_TURNS_FOR_ALL = ByTarget(tpu=64, otherwise=16)
_Three = tuple[Array, Array, Array]


def _schedule(links: int) -> tuple[int, np.ndarray]:
    """The width of a turn; and for each its round, its side, its first join and their bounds."""
    width, turns, begun = -(-links // (8 * _TURNS_FOR_ALL.chosen)) * 8, [], 0
    for level in range(links.bit_length()):
        stop = begun + ((links >> level) + 1) // 2
        for side in (0, 1):
            turns += [(level, side, first, begun, stop) for first in range(begun, stop, width)]
        begun = stop
    return width, np.array(turns, np.int32)


def plan(tree: Graphs) -> list[Array]:
    """The rows of the maps above, beside and below each join, as [turns, width].

    A row that is not due in a turn is joined with identities, which leaves it as it is.
    """
    width, turns = _schedule(tree.links)
    # A step before the tour holds the root's map, and one after it is the leaf that remains.
    twin = jnp.pad(tours.tour(tree).twins() + 1, 1, constant_values=(0, 2 * tree.links + 1))
    steps = jnp.arange(len(twin), dtype=jnp.int32)
    nowhere, ascends = len(steps), twin < steps
    number = jnp.where(ascends, running("sum", ascends.astype(jnp.int32), reverse=True), nowhere)
    leaves = scatter("set", jnp.zeros(tree.links + 1, jnp.int32), number, steps)

    def turn(state: _Three, row: Data) -> tuple[_Three, list[Array]]:
        (before, after, maps), (level, side, first, begun, stop) = state, row
        joins = first + jnp.arange(width, dtype=jnp.int32)
        own = take(before, take(leaves, (2 * (joins - begun) + 1) << level))
        other = take(twin, own)
        due = (joins < stop) & ((other < own) == (side == 1))
        top, heir = take(before, jnp.minimum(own, other)), take(after, other)
        operands = [
            jnp.where(due, take(maps, step), idle)
            for step, idle in ((top, _GIVEN + joins), (own, _IDENTITY), (other, _IDENTITY))
        ]
        top, heir = (jnp.where(due, step, nowhere) for step in (top, heir))
        before, after = scatter("set", before, heir, top), scatter("set", after, top, heir)
        return (before, after, scatter("set", maps, top, _GIVEN + joins)), operands

    maps = jnp.where(twin > steps, _LINK, _IDENTITY).astype(jnp.int32)
    return lax.scan(turn, (steps - 1, steps + 1, maps), turns)[1]


def evaluate(
    plan: list[Array],
    links: int,
    identity: Array,
    link: Array,
    join: Callable[[Array, Array, Array], tuple[Array, Array]],
) -> tuple[Array, Array]:
    """The map of the whole tree, and the sum of the terms of all joins.

    A map is a vector. It takes what reaches its lower end upwards. `join(above, beside, below)`
    gives rows of x -> above(beside(0) + below(x)), and of terms, which are 0 for identities.
    """
    width, turns = _schedule(links)

    def turn(state: _Three, given: tuple[Data, list[Array]]) -> tuple[_Three, None]:
        (table, _, sums), (first, operands) = state, given
        joined, terms = join(*(take(table, rows) for rows in operands))
        # Without the barrier XLA may read the table while it writes, and copy it for that.
        joined, sums = lax.optimization_barrier((joined, sums + terms))
        return (overwritten(table, first, joined), joined, sums), None

    rows = jnp.arange(-(-(_GIVEN + links + width) // 8) * 8, dtype=jnp.int32)[:, None]
    table = jnp.where(rows == _LINK, link[None], identity[None])
    last, sums = map(jnp.zeros_like, jax.eval_shape(join, *[table[:width]] * 3))
    # The last join is carried along: to read it from the table, a TPU would lay that out anew.
    _, last, sums = lax.scan(turn, (table, last, sums), (_GIVEN + turns[:, 2], plan))[0]
    return last[0], sums.sum(axis=0, dtype=sums.dtype)
