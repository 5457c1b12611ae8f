"""Moves that close and open triangles, for simple graphs with a fugacity.

A random pair of nodes of a sparse graph almost never has a common neighbour. So if triangles have
much weight, `ADD` and `REMOVE` alone change their number very slowly. `CLOSE` follows two links,
from a node u by way of v to w, and adds a link from u to w. `OPEN` picks a link from u to w and a
further link of u, and removes the first if the second leads to a neighbour v of w. Each is the
reverse of the other through the same v, so they are always used together. Wang and Atchadé (2014)
proposed such moves for exponential random graph models.

Link l has its ends in the "slots" 2l and 2l + 1, so `slot ^ 1` is the other end of a link. Even an
undirected link is stored with a first end, u, and the Hastings ratio counts on that orientation.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import bits, loops, rounding
from jaxgraphs.base.types import Word
from jaxgraphs.graphs.editing.edits import End, View
from jaxgraphs.graphs.editing.proposal import Move, Proposal
from jaxgraphs.graphs.editing.state import Chain, Form, Needs

_NEEDS = Needs.LINKS | Needs.PAIRS | Needs.NEIGHBOURS


def _onwards(chain: Chain, slot: Array, word: Array) -> tuple[Array, Array]:
    """Follow a uniformly random link of the node in `slot`, other than that slot's own.

    Returns the node that it leads to, and whether there is one. The order of a node's list depends
    on how a run was cut into calls, so the link is chosen by the rank of its slot. That is found by
    bisection, with one pass over the list for each halving.
    """
    node, is_link = chain.end(slot), chain.holds(slot >> 1)
    others, zero = chain.total_degree(node) - 1, jnp.uint32(0)
    rank, leftover = bits.below(word, others)
    exists = is_link & bits.is_fair(leftover, others)

    def around(middle: Array) -> tuple[Array, Array, Array]:
        """Count the slots up to `middle`, and find the nearest on each side of it, cyclically."""

        def visit(end: End, seen: tuple) -> tuple:
            counts, back = end.slot != slot, middle - end.slot  # which wraps around
            least = jnp.where(counts, jnp.minimum(seen[1], back), seen[1])
            most = jnp.where(counts, jnp.maximum(seen[2], back), seen[2])
            return seen[0] + (counts & (end.slot <= middle)), least, most

        count, least, most = View(chain).over_ends(node, exists, visit, (zero, ~zero, zero))
        return count, middle - least, middle - most

    # The search holds a lower and an upper slot, each with its rank, until one has the right rank.
    def goes_on(bounds: tuple) -> Array:
        return exists & (bounds[0][1] < rank) & (rank < bounds[1][1])

    def halve(bounds: tuple) -> tuple:
        count, below, above = around((bounds[0][0] + bounds[1][0]) >> 1)
        halves = (bounds[0], (below, count - 1)), ((above, count), bounds[1])
        return jax.tree.map(functools.partial(jnp.where, rank < count), *halves)

    _, last, first = around(~zero)
    start = (first, zero), (last, others - 1)
    (low, low_rank), (high, _) = loops.bounded_while(32, goes_on, halve, start)
    return chain.end(jnp.where(rank == low_rank, low, high) ^ 1), exists


def _links_between(chain: Chain, first: Array, second: Array, asked: Array) -> Array:
    """Count the links that join two nodes. In a directed graph there may be two."""
    pairs = [(first, second), (second, first)] if chain.layout.directed else [(first, second)]
    return jnp.stack([View(chain).has(pair, asked) for pair in pairs]).sum(dtype=jnp.uint32)


def _log_hastings(links: Word, at_tail: Array, at_middle: Array, ways: Array) -> Array:
    """Return the log Hastings ratio of closing a triangle, in a graph that has `links` links.

    Before that, u has the degree `at_tail` and v the degree `at_middle`, and `ways` links join v
    to w. Closing has the probability ways / (2 links (at_middle - 1)), and opening again has the
    probability 1 / ((links + 1) at_tail).
    """
    size, tail, middle, count = (
        jnp.asarray(each, jnp.float32) for each in (links, at_tail, at_middle - 1, ways)
    )
    return rounding.log(2 * size * middle) - rounding.log((size + 1) * tail * count)


def _close(chain: Chain, slot: Array, unused: Array, spare: Array) -> Proposal:
    tail, middle = chain.end(slot ^ 1), chain.end(slot)
    head, exists = _onwards(chain, slot, spare)
    ways = _links_between(chain, middle, head, exists) if chain.layout.directed else jnp.uint32(1)
    degrees = chain.total_degree(tail), chain.total_degree(middle)
    log_hastings = _log_hastings(chain.links, *degrees, ways)
    valid = exists & (chain.links < chain.layout.links)
    return Proposal([], valid, log_hastings=log_hastings, added=(tail, head))


def _open(chain: Chain, link: Array, unused: Array, spare: Array) -> Proposal:
    tail, head = chain.ends(link)
    middle, exists = _onwards(chain, 2 * link, spare)
    ways = _links_between(chain, middle, head, exists & (middle != head))
    degrees = chain.total_degree(tail) - 1, chain.total_degree(middle)
    log_hastings = -_log_hastings(chain.links - 1, *degrees, ways)
    return Proposal([], ways > 0, log_hastings=log_hastings, removed=link)


CLOSE = Move(Form.PLAIN, lambda _, links: (2 * links, 1), _close, needs_spare=True, needs=_NEEDS)
OPEN = Move(Form.PLAIN, lambda _, links: (links, 1), _open, needs_spare=True, needs=_NEEDS)
