"""Whether a path joins two nodes, at a cost set by the nodes near them. For printed kernels.

A search spreads from each, one link end at a turn, until they meet or one has nowhere left to go.
Each has a queue of entries of the nodes' lists, so that a turn has no branch and need not wait for
the one before. A node has been found if the place noted for it holds its first entry (Briggs and
Torczon's sparse set). So no memory need be cleared, which would cost O(N).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend.loops import Write, apply, read
from jaxgraphs.graphs.editing.edits import Edit, View
from jaxgraphs.graphs.editing.state import Needs, Pair

NEEDS = Needs.LINKS | Needs.NEIGHBOURS | Needs.SEARCH
_SPARE = 16  # cells of a queue, for new links and for writes that do not count


class Side(NamedTuple):
    head: Array  # of its queue
    tail: Array
    found: Array  # nodes

    @property
    def has_ended(self) -> Array:
        return self.head == self.tail


class Search(NamedTuple):
    queues: Array  # in its two halves
    places: Array  # of each node's first entry
    sides: tuple[Side, ...]
    met: Array

    def finders(self, view: View, node: Array) -> list[Array]:
        """Whether each side has found `node`."""
        place, half = read(self.places, node), len(self.queues) // 2
        is_queued = read(self.queues, place) == view.first_entry(node)
        within = [place < self.sides[0].tail, (place >= half) & (place < self.sides[1].tail)]
        return [is_queued & each for each in within]

    def _queueing(self, side: int, entry: Array, counts: Array) -> "Search":
        own, sides = self.sides[side], list(self.sides)
        sides[side] = own._replace(tail=own.tail + (counts & (entry != 0)))
        return self._replace(queues=apply(self.queues, [Write(own.tail, entry)]), sides=(*sides,))

    def finding(self, view: View, side: int, node: Array, is_new: Array) -> "Search":
        own, sides = self.sides[side], list(self.sides)
        sides[side] = own._replace(found=own.found + is_new)
        places = apply(self.places, [Write(node, own.tail, is_new)])
        noted = self._replace(places=places, sides=(*sides,))
        return noted._queueing(side, view.first_entry(node), is_new)

    def turn(self, view: View, side: int) -> "Search":
        own, sides = self.sides[side], list(self.sides)
        sides[side] = own._replace(head=own.head + ~own.has_ended)
        end, following = view.at_entry(read(self.queues, own.head))
        counts, by = end.exists & ~own.has_ended, self.finders(view, end.neighbour)
        moved = self._replace(sides=(*sides,), met=self.met | (counts & by[1 - side]))
        moved = moved._queueing(side, following, ~own.has_ended)
        return moved.finding(view, side, end.neighbour, counts & ~by[0] & ~by[1])


def _from(view: View, seeds: list[Pair], asked: Array, beyond: Array | None = None) -> Search:
    """Each pair has a node for each side. No two are the same."""
    layout = view.chain.layout
    half = 2 * layout.links + _SPARE
    sides = tuple(Side(*map(jnp.uint32, (start, start, 0))) for start in (0, half))
    notes = (lax.empty((size,), jnp.uint32) for size in (2 * half, layout.nodes))
    search = Search(next(notes), next(notes), sides, ~asked)
    for pair in seeds:
        for side, node in enumerate(pair):
            search = search.finding(view, side, node, jnp.array(True))

    def goes_on(search: Search) -> Array:
        wanted = ~search.sides[0].has_ended & ~search.sides[1].has_ended
        if beyond is not None:
            for side in search.sides:
                wanted |= ~side.has_ended & (side.found <= beyond)
        return wanted & ~search.met

    return lax.while_loop(goes_on, lambda search: search.turn(view, 0).turn(view, 1), search)


def between(view: View, pair: Pair, asked: Array, beyond: Array | None = None) -> Search:
    """Once one side has ended, the other goes on until it has found more than `beyond` nodes."""
    return _from(view, [pair], asked & (pair[0] != pair[1]), beyond)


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
        holds, first_ended = search.met, search.sides[0].has_ended
        for link in come:
            inside = [
                jnp.where(first_ended, *search.finders(View(chain), end)) for end in link.ends
            ]
            holds |= inside[0] != inside[1]
        return holds
    if len(gone) == 2 and chain.layout.simple:  # then the new links have four distinct ends
        return _from(
            View(chain, gone), list(zip(*(link.ends for link in come), strict=True)), edit.asked
        ).met
    holds = edit.asked
    for link in gone[:-1]:  # with the new links of a swap, these paths join the last one's ends
        holds &= between(edit.after, link.ends, holds).met
    return holds
