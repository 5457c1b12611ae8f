"""Evaluate a recursion on a tree from its leaves up, by parallel tree contraction.

The recursion is x_v = sum of f(x_c) over the children c of node v, so a leaf has x = 0. The
function f is the "map" of a link. The method is that of Abrahamson, Dadoun, Kirkpatrick and
Przytycka (1989). It takes O(log N) rounds, and no two writes of a round collide.

The Euler tour, which walks down and later up each link, is read as a binary expression tree. Each
link is a sum of two operands: on the left the subtree below it, and on the right its later
siblings. The link's downward step is the edge to the left operand, and holds f. Its upward step is
the edge to the right operand, and holds the identity. An operand is empty where the tour next goes
up, so each upward step also marks a leaf of the expression.

Removing such a leaf (a "rake") joins three maps into one: those above its parent, on its own edge
and on its sibling's edge. A round removes every second leaf: first those that are left operands,
and then the others. A round is made in "turns", each of the same number of joins, which is called
their width.

`plan` works out which maps are joined, which depends only on the tree. `evaluate` joins them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend.loops import cumulative, overwritten, scatter, take
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base.types import Data
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.euler_tour import euler_tour

# The maps are the rows of a table. The first two rows are given, and each join adds one.
_IDENTITY, _LINK, _GIVEN = 0, 1, 2
# The width of a turn is about the number of links divided by this. All turns have the same width,
# so that one compiled loop serves them all. Narrow turns waste less work in the late rounds and
# need less memory, but there are more of them, and on a GPU each costs kernel launches.
_WIDTH_DIVISOR = ByTarget(tpu=64, otherwise=16)
_Three = tuple[Array, Array, Array]


def _schedule(links: int) -> tuple[int, np.ndarray]:
    """Cut the rounds of a contraction into turns, which each make a fixed number of joins.

    Returns that width, and a row for each turn: its round, its side (left or right operands), its
    first join, and the start and stop of the joins of its round.
    """
    width = -(-links // (8 * _WIDTH_DIVISOR.chosen)) * 8  # rounded up to a multiple of 8
    turns, begun = [], 0
    for level in range(links.bit_length()):
        stop = begun + ((links >> level) + 1) // 2
        for side in (0, 1):
            turns += [(level, side, first, begun, stop) for first in range(begun, stop, width)]
        begun = stop
    return width, np.array(turns, np.int32)


def plan(tree: Graphs) -> list[Array]:
    """Return the table rows of the maps above, beside and below each join.

    Each of the three arrays has the shape [turns, width]. A row that is not due in a turn is joined
    with identities, which leaves it unchanged.
    """
    width, turns = _schedule(tree.links)
    # An extra step before the tour holds the root's map. One after it is the leaf that remains.
    twin = jnp.pad(euler_tour(tree).twins() + 1, 1, constant_values=(0, 2 * tree.links + 1))
    steps = jnp.arange(len(twin), dtype=jnp.int32)
    nowhere = len(steps)  # a scatter drops writes to this index
    ascends = twin < steps
    # The leaves are numbered from 1, starting at the end of the tour. Round r, counted from 0,
    # removes those whose numbers are odd multiples of 2**r.
    number = jnp.where(ascends, cumulative("sum", ascends.astype(jnp.int32), reverse=True), nowhere)
    leaves = scatter("set", jnp.zeros(tree.links + 1, jnp.int32), number, steps)

    def turn(state: _Three, row: Data) -> tuple[_Three, list[Array]]:
        # `before` and `after` link the remaining steps, and `maps` holds each one's table row.
        (before, after, maps), (level, side, first, begun, stop) = state, row
        joins = first + jnp.arange(width, dtype=jnp.int32)
        # `own` is the edge to the leaf, `other` the edge to its sibling, and `top` the edge to
        # their parent. The joined map goes to `top`, which then leads to the sibling, `heir`.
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
    """Return the map of the whole tree, and the sum of the terms of all joins.

    A map is stored as a vector. It carries the value at the lower end of an edge to the upper end.
    The map of the whole tree, applied to 0, gives the value at the root. A "term" is any by-product
    of a join that the caller wants summed.

    Args:
        plan: the result of `plan` for the tree.
        links: the number of links of the tree.
        identity: the identity map.
        link: the map f of a single link.
        join: `join(above, beside, below)` takes three arrays with one map in each row. It returns
            the maps x -> above(beside(0) + below(x)), and the terms, with a row for each join. The
            terms must be 0 if `beside` and `below` are identities.
    """
    width, turns = _schedule(links)

    def turn(state: _Three, given: tuple[Data, list[Array]]) -> tuple[_Three, None]:
        (table, _, sums), (first, operands) = state, given
        joined, terms = join(*(take(table, rows) for rows in operands))
        # Without the barrier XLA may mix reads of the table with the write, and so copy it.
        joined, sums = lax.optimization_barrier((joined, sums + terms))
        return (overwritten(table, first, joined), joined, sums), None

    # The table has a row for each join and space for a last turn that overshoots, rounded up to a
    # multiple of 8.
    rows = jnp.arange(-(-(_GIVEN + links + width) // 8) * 8, dtype=jnp.int32)[:, None]
    table = jnp.where(rows == _LINK, link[None], identity[None])
    last, sums = map(jnp.zeros_like, jax.eval_shape(join, *[table[:width]] * 3))
    # The last join is carried along, because reading it from the table would make a TPU change the
    # table's layout.
    _, last, sums = lax.scan(turn, (table, last, sums), (_GIVEN + turns[:, 2], plan))[0]
    return last[0], sums.sum(axis=0, dtype=sums.dtype)
