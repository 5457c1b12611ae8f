"""Whether a path joins two nodes, at a cost set by the nodes near them. For printed kernels.

A search spreads from each, the smaller first, until they meet or one has nowhere left to go. Their
two queues fill one array from its ends, and a node is in a queue if the place noted for it holds
it (Briggs and Torczon's sparse set). So no memory need be cleared, which would cost O(N).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.base.types import Word
from jaxgraphs.compute.loops import Write, apply, read
from jaxgraphs.mcmc.edits import Edit, End, View
from jaxgraphs.mcmc.state import Needs, Pair

NEEDS = Needs.LINKS | Needs.NEIGHBOURS | Needs.SEARCH


class Search(NamedTuple):
    notes: Array  # the queues, and then each node's place in them
    found: Pair  # nodes, by each search
    done: Pair  # nodes whose links have been followed
    met: Array

    def has_ended(self, side: int) -> Array:
        return self.done[side] == self.found[side]

    def finders(self, node: Array) -> Pair:
        """Whether each search has found `node`."""
        nodes = len(self.notes) // 2
        place = read(self.notes, nodes + node)
        is_queued = (place < nodes) & (read(self.notes, place) == node)
        return is_queued & (place < self.found[0]), is_queued & (place >= nodes - self.found[1])


def _raised(counts: Pair, second: Array, more: Word) -> Pair:
    more = jnp.asarray(more).astype(jnp.uint32)
    return counts[0] + jnp.where(second, 0, more), counts[1] + jnp.where(second, more, 0)


def between(view: View, pair: Pair, asked: Array, beyond: Array | None = None) -> Search:
    """Once one search has ended, the other goes on until it has found more than `beyond` nodes."""
    nodes = view.chain.layout.nodes

    def goes_on(search: Search) -> Array:
        alive = [~search.has_ended(side) for side in (0, 1)]
        wanted = alive[0] & alive[1]
        for side in () if beyond is None else (0, 1):
            wanted |= alive[side] & (search.found[side] <= beyond)
        return wanted & ~search.met

    def spread(search: Search) -> Search:
        is_smaller = search.found[1] < search.found[0]
        second = search.has_ended(0) | (is_smaller & ~search.has_ended(1))

        def next_of(counts: Pair) -> Array:
            return jnp.where(second, nodes - 1 - counts[1], counts[0])

        def look(end: End, search: Search) -> Search:
            by_first, by_second = search.finders(end.neighbour)
            is_new, place = end.exists & ~by_first & ~by_second, next_of(search.found)
            writes = [
                Write(place, end.neighbour, is_new),
                Write(nodes + end.neighbour, place, is_new),
            ]
            met = search.met | (end.exists & jnp.where(second, by_first, by_second))
            found = _raised(search.found, second, is_new)
            return Search(apply(search.notes, writes), found, search.done, met)

        node = read(search.notes, next_of(search.done))
        search = view.over_ends(node, jnp.array(True), look, search)
        return search._replace(done=_raised(search.done, second, 1))

    seeds = list(zip((0, nodes - 1), pair, strict=True))
    writes = [Write(*cell) for at, node in seeds for cell in ((at, node), (nodes + node, at))]
    notes, one = apply(lax.empty((2 * nodes,), jnp.uint32), writes), jnp.uint32(1)
    begun = Search(notes, (one, one), (one - 1, one - 1), ~asked | (pair[0] == pair[1]))
    return lax.while_loop(goes_on, spread, begun)


def further_components(edit: Edit) -> Array:
    change = jnp.int32(0)
    for comes, ends, without in edit.toggles():
        apart = (~between(without, ends, edit.asked).met).astype(jnp.int32)
        change += -apart if comes else apart
    return change


def stays_connected(edit: Edit) -> Array:
    """Of a connected graph: whether the ends of each link that goes stay joined."""
    chain, gone, come = edit.after
    if len(gone) == 1:  # if it was a bridge, the new link must span the same gap
        search = between(View(chain, gone), gone[0].ends, edit.asked)
        holds = search.met
        for link in come:
            inside = [jnp.where(search.has_ended(0), *search.finders(end)) for end in link.ends]
            holds |= inside[0] != inside[1]
        return holds
    holds = edit.asked
    for link in gone[:-1]:  # with the new links of a swap, these paths join the last one's ends
        holds &= between(edit.after, link.ends, holds).met
    return holds
