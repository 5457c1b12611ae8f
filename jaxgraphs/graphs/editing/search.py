"""Test whether a path joins two nodes, by bidirectional breadth-first search in a fused kernel.

A search spreads from each node, one link end at a time, until the two meet or one runs out of
nodes. The cost is therefore set by the nodes near them, and not by the size of the graph.

The incidence lists chain together the link ends of each node. An "entry" is one link end in such a
list, and the entry 0 ends the list. Each side of the search queues entries rather than nodes, so
that a step has no branch and need not wait for the step before it.

The nodes that were found form a sparse set (Briggs and Torczon, 1993): a node is in the set if the
queue position that is noted for it holds its first entry. So no memory has to be cleared between
searches, which would cost O(N).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend.loops import Write, apply, read
from jaxgraphs.graphs.editing.edits import Edit, View
from jaxgraphs.graphs.editing.state import Layout, Needs, Pair

NEEDS = Needs.LINKS | Needs.NEIGHBOURS | Needs.SEARCH
# Extra cells in each queue, for the ends of the few links that a proposal adds, and for writes past
# the tail that do not count.
_SPARE = 16


class Frontier(NamedTuple):
    """One side of a search. `head` and `tail` bound the entries that wait in its queue."""

    head: Array
    tail: Array
    found: Array  # the number of nodes that it has found

    @property
    def has_ended(self) -> Array:
        """Whether the queue is empty, so that this side has found all the nodes that it can."""
        return self.head == self.tail


class Search(NamedTuple):
    """The state of a search from two sides."""

    queues: Array  # the queues of the two sides, one in each half
    places: Array  # the position of each node's first entry in `queues`
    sides: tuple[Frontier, ...]
    met: Array  # whether the sides have met, or no search was asked for

    def found_by(self, view: View, node: Array) -> list[Array]:
        """Return, for each side, whether it has found `node`."""
        place = read(self.places, node)
        half = len(self.queues) // 2
        is_queued = read(self.queues, place) == view.first_entry(node)
        within = [place < self.sides[0].tail, (place >= half) & (place < self.sides[1].tail)]
        return [is_queued & each for each in within]

    def _enqueue(self, side: int, entry: Array, counts: Array) -> "Search":
        """Append `entry` to a side's queue, if it `counts` and is not the end of a list."""
        own, sides = self.sides[side], list(self.sides)
        sides[side] = own._replace(tail=own.tail + (counts & (entry != 0)))
        return self._replace(
            queues=apply(self.queues, [Write(own.tail, entry)]), sides=tuple(sides)
        )

    def visit(self, view: View, side: int, node: Array, is_new: Array) -> "Search":
        """Record that `side` has found `node`, and queue its first link end, if it `is_new`."""
        own, sides = self.sides[side], list(self.sides)
        sides[side] = own._replace(found=own.found + is_new)
        places = apply(self.places, [Write(node, own.tail, is_new)])
        noted = self._replace(places=places, sides=tuple(sides))
        return noted._enqueue(side, view.first_entry(node), is_new)

    def step(self, view: View, side: int) -> "Search":
        """Follow the link end at the head of one side's queue, unless that side has ended."""
        own, sides = self.sides[side], list(self.sides)
        sides[side] = own._replace(head=own.head + ~own.has_ended)
        end, following = view.at_entry(read(self.queues, own.head))
        counts = end.exists & ~own.has_ended
        by = self.found_by(view, end.neighbour)
        moved = self._replace(sides=tuple(sides), met=self.met | (counts & by[1 - side]))
        moved = moved._enqueue(side, following, ~own.has_ended)
        return moved.visit(view, side, end.neighbour, counts & ~by[0] & ~by[1])


def _unstarted(layout: Layout, asked: Array) -> Search:
    """Return a search that has found no node yet."""
    half = 2 * layout.links + _SPARE
    sides = tuple(Frontier(*map(jnp.uint32, (start, start, 0))) for start in (0, half))
    queues, places = lax.empty((2 * half,), jnp.uint32), lax.empty((layout.nodes,), jnp.uint32)
    return Search(queues, places, sides, ~asked)


def _search(view: View, seeds: list[Pair], asked: Array, beyond: Array | None = None) -> Search:
    """Search from two sides. Each pair in `seeds` holds one start node for each side.

    All start nodes must be distinct. `beyond` is as in `between`.
    """
    search = _unstarted(view.chain.layout, asked)
    for pair in seeds:
        for side, node in enumerate(pair):
            search = search.visit(view, side, node, jnp.array(True))

    def goes_on(search: Search) -> Array:
        wanted = ~search.sides[0].has_ended & ~search.sides[1].has_ended
        if beyond is not None:
            for side in search.sides:
                wanted |= ~side.has_ended & (side.found <= beyond)
        return wanted & ~search.met

    return lax.while_loop(goes_on, lambda search: search.step(view, 0).step(view, 1), search)


def between(view: View, pair: Pair, asked: Array, beyond: Array | None = None) -> Search:
    """Search for a path between the nodes of `pair`. The result's `met` says if there is one.

    If `beyond` is given, then once one side has ended, the other continues until it ends too or has
    found more than `beyond` nodes.

    The graph is that of `view`. Where `asked` is false no search is made, and `met` is true.
    """
    return _search(view, [pair], asked & (pair[0] != pair[1]), beyond)


def component_change(edit: Edit) -> Array:
    """Return the change that the edit makes to the number of components."""
    change = jnp.int32(0)
    for comes, ends, without in edit.toggles():
        apart = (~between(without, ends, edit.asked).met).astype(jnp.int32)
        change += -apart if comes else apart
    return change


def cuts_off_nothing_smaller(edit: Edit, size: int) -> Array:
    """Return whether each link that a swap makes lies in a component of at least `size` nodes."""
    view, holds = edit.after, edit.asked

    def goes_on(search: Search) -> Array:
        return ~search.met & ~search.sides[0].has_ended & (search.sides[0].found < size)

    for link in view.come:
        search = _unstarted(view.chain.layout, holds).visit(view, 0, link.ends[0], holds)
        search = lax.while_loop(goes_on, lambda search: search.step(view, 0), search)
        holds &= search.sides[0].found >= size
    return holds


def stays_connected(edit: Edit) -> Array:
    """Return whether a connected graph is still connected after the edit.

    It is if the two ends of each removed link are still joined by a path.
    """
    chain, gone, come = edit.after
    if len(gone) == 1:
        # If the link was a bridge, a new link must have exactly one end on the side that ended.
        search = between(View(chain, gone), gone[0].ends, edit.asked)
        holds, first_ended = search.met, search.sides[0].has_ended
        for link in come:
            inside = [
                jnp.where(first_ended, *search.found_by(View(chain), end)) for end in link.ends
            ]
            holds |= inside[0] != inside[1]
        return holds
    if len(gone) == 2 and chain.layout.simple:
        # The two new links have four distinct ends. Each side starts from both ends of one link,
        # and the graph is still connected if the sides meet.
        return _search(
            View(chain, gone), list(zip(*(link.ends for link in come), strict=True)), edit.asked
        ).met
    holds = edit.asked
    # The last removed link needs no search. If the ends of the others are joined, then those paths
    # and the new links of the swap join its ends too.
    for link in gone[:-1]:
        holds &= between(edit.after, link.ends, holds).met
    return holds
