"""Read a graph as a proposal would leave it, without writing to the chain's buffer.

An `Edit` describes a proposal as links that are removed and links that are added. To find the
change in an observable, its change statistic takes these links one at a time. It reads the graph
without that link through a `View`, and works out what the link adds to the observable. Nothing is
written, so a rejected proposal needs no undoing.

Link l has its ends in the "slots" 2l and 2l + 1. Two indexes are read. The link set finds the link
between two nodes, and the incidence lists hold the slots of each node. In both, an "entry" is the
number of a link or a slot plus one, so that 0 can mean none. Where the argument `asked` is false,
the caller will not use the answer, and the search is skipped.
"""

import functools
import math
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base.types import Flag
from jaxgraphs.graphs.editing import adjacency, incidence, link_set, neighbours
from jaxgraphs.graphs.editing.proposal import Link, Proposal, RowChange
from jaxgraphs.graphs.editing.state import Chain, Layout, Needs, Pair

_Carry = TypeVar("_Carry")
# The bit matrix pays only in a fused kernel on a CPU.
_FOR_SMALL_GRAPHS: ByTarget[ModuleType] = ByTarget(core=adjacency, otherwise=link_set)


def link_finder(layout: Layout) -> ModuleType:
    """Return the module that implements the link set for this layout. No result depends on it."""
    if layout.listed:
        return neighbours
    # `View.represents_pair` tells a link from its reverse by their numbers, which the bit
    # matrix does not hold.
    needs_numbers = layout.directed and (Needs.PAIRS | Needs.NEIGHBOURS) in layout.needs
    as_bits = layout.simple and adjacency.fits(layout) and not needs_numbers
    return _FOR_SMALL_GRAPHS.chosen if as_bits else link_set


class End(NamedTuple):
    """One of a node's link ends, with the node at the other end of that link."""

    slot: Array
    neighbour: Array
    exists: Array  # false if the link has been removed, and must be skipped


class View(NamedTuple):
    """The chain's graph, without the links that are `gone` and with those that have `come`."""

    chain: Chain
    gone: tuple[Link, ...] = ()
    come: tuple[Link, ...] = ()

    def _entry(self, pair: Pair, asked: Array) -> Array:
        """Return the entry of a link that joins `pair` in this view, or 0 if there is none.

        A bit matrix holds no link numbers, and gives 1 for any of its links.
        """
        layout = self.chain.layout
        found = link_finder(layout).entry(self.chain, pair, asked, self.gone)
        for link in self.come:
            found = jnp.where(asked & layout.same_pair(link.ends, pair), link.number + 1, found)
        return found

    def _entry_either_way(self, pair: Pair, asked: Array) -> Array:
        """Return the same as `_entry`, but also try the reverse direction."""
        found = self._entry(pair, asked)
        if self.chain.layout.directed:
            found += self._entry((pair[1], pair[0]), asked & (found == 0))
        return found

    def has(self, pair: Pair, asked: Array) -> Array:
        """Return whether a link runs from the first node to the second. False unless `asked`."""
        return self._entry(pair, asked) != 0

    def joins(self, pair: Pair, asked: Array) -> Array:
        """Return whether a link joins the nodes in either direction. False unless `asked`."""
        return self._entry_either_way(pair, asked) != 0

    def represents_pair(self, node: Array, end: End) -> Array:
        """Return True for exactly one of the links between two distinct nodes.

        This lets a loop over link ends count each neighbour once.
        """
        layout = self.chain.layout
        if layout.simple and not layout.directed:
            return end.exists
        asked = end.exists & (end.neighbour != node)
        return self._entry_either_way((node, end.neighbour), asked) == (end.slot >> 1) + 1

    def _new_ends(self) -> list[tuple[int, Array, End]]:
        """Return an entry number, the node and the `End` for each end of an added link.

        The incidence lists use the entries 1 .. 2L for L links, so these begin at 2L + 1.
        """
        ends = [(n, pair, side) for n, pair in self.come for side in (0, 1)]
        return [
            (entry, pair[side], End(2 * n + side, pair[1 - side], jnp.array(True)))
            for entry, (n, pair, side) in enumerate(ends, 2 * self.chain.layout.links + 1)
        ]

    def first_entry(self, node: Array, below: float = math.inf) -> Array:
        """Return the first entry of the node's list of link ends, or 0 if the list is empty.

        The ends of added links come first, in falling order of their entries. Of those, only
        entries less than `below` count.
        """
        first = incidence.first(self.chain, node)
        for entry, own, _ in self._new_ends():
            first = jnp.where(own == node, jnp.uint32(entry), first) if entry < below else first
        return first

    def at_entry(self, entry: Array) -> tuple[End, Array]:
        """Return the link end at `entry`, and the next entry of the same node's list."""
        exists = jnp.array(True)
        for link in self.gone:
            exists &= (entry - 1) >> 1 != link.number
        end = End(entry - 1, self.chain.end((entry - 1) ^ 1), exists)
        found = end, incidence.following(self.chain, entry)
        for other, own, new in self._new_ends():
            choose = functools.partial(jnp.where, entry == other)
            found = jax.tree.map(choose, (new, self.first_entry(own, other)), found)
        return found

    def over_ends(
        self,
        node: Array,
        asked: Array,
        visit: Callable[[End, _Carry], _Carry],
        carry: _Carry,
        wanted: Callable[[_Carry], Flag] = lambda carry: True,
    ) -> _Carry:
        """Run `carry = visit(end, carry)` for each link end of `node`, and return `carry`.

        The order is arbitrary. Nothing is visited unless `asked`, and nothing more once
        `wanted(carry)` is false.
        """

        def turn(state: tuple[Array, _Carry]) -> tuple[Array, _Carry]:
            end, following = self.at_entry(state[0])
            return following, visit(end, state[1])

        start = (jnp.where(asked, self.first_entry(node), 0), carry)
        return lax.while_loop(lambda state: (state[0] != 0) & wanted(state[1]), turn, start)[1]


class Shift(NamedTuple):
    """A box gains one link end, or loses one.

    A box counts a node's link ends. A directed graph has separate boxes for tails and for heads.
    """

    box: Array
    gains: bool

    def applied(self, degree: Array) -> Array:
        """Return the degree after this shift."""
        return degree + 1 if self.gains else degree - 1


class Edit(NamedTuple):
    """A proposal, as a view of the graph after it and the shifts of the degrees.

    Unless `asked` is true the proposal may be nonsense, and no update need look at it.
    """

    after: View
    shifts: tuple[Shift, ...]
    asked: Array

    @property
    def chain(self) -> Chain:
        return self.after.chain

    def toggles(self) -> Iterator[tuple[bool, Pair, View]]:
        """Yield, for each link in turn, whether it is added, its ends, and the graph without it.

        The links are removed first and then added, and each view includes the changes before it.
        """
        chain, gone, come = self.after
        for place, link in enumerate(gone):
            yield False, link.ends, View(chain, gone[: place + 1])
        for place, link in enumerate(come):
            yield True, link.ends, View(chain, gone, come[:place])

    def node_of(self, shift: Shift) -> Array:
        """Return the node to which the shift's box belongs."""
        nodes = self.chain.layout.nodes
        if not self.chain.layout.directed:
            return shift.box
        return jnp.where(shift.box < nodes, shift.box, shift.box - nodes)

    def degree_after(self, node: Array, shifts: int | None = None) -> Array:
        """Return a node's degree, in both directions, after all shifts or the first `shifts`."""
        degree = self.chain.total_degree(node)
        for shift in self.shifts[:shifts]:
            degree = jnp.where(self.node_of(shift) == node, shift.applied(degree), degree)
        return degree

    def degree_steps(self) -> Iterator[tuple[Array, Array]]:
        """Yield, for each shift, the degree of its node before and after it."""
        for place, shift in enumerate(self.shifts):
            before = self.degree_after(self.node_of(shift), place)
            yield before, shift.applied(before)


def new_links(chain: Chain, proposal: Proposal) -> tuple[Link, ...]:
    """Return each link that the proposal changes or adds, with its new ends."""
    if proposal.added is not None:
        return (Link(jnp.asarray(chain.links), proposal.added),)
    if proposal.links is not None:
        return proposal.links
    links = []
    for slot, node in proposal.relinks:
        pair = (chain.end(slot ^ 1), node)
        if chain.layout.directed:
            is_head = slot & 1 == 1
            pair = (jnp.where(is_head, *pair), jnp.where(is_head, *pair[::-1]))
        links.append(Link(slot >> 1, pair))
    return tuple(links)


def shifts_of(chain: Chain, proposal: Proposal) -> tuple[Shift, ...]:
    """Return the changes that the proposal makes to the degrees."""
    if proposal.transfer is not None:
        return Shift(proposal.transfer.loser, False), Shift(proposal.transfer.gainer, True)
    ends = proposal.added or (() if proposal.removed is None else chain.ends(proposal.removed))
    return tuple(
        Shift(chain.box(node, side), proposal.removed is None) for side, node in enumerate(ends)
    )


def edit_of(chain: Chain, proposal: Proposal, asked: Array) -> Edit:
    """Return the proposal as an `Edit`."""
    come = new_links(chain, proposal)
    gone = [link.number for link in come] if proposal.relinks else []
    gone += [] if proposal.removed is None else [proposal.removed]
    after = View(chain, tuple(Link(n, chain.ends(n)) for n in gone), come)
    return Edit(after, shifts_of(chain, proposal), asked)


def row_changes(chain: Chain, proposal: Proposal) -> list[RowChange]:
    """Return the changes that the proposal makes to the rows of the array of link ends.

    When a link is removed, the last link takes over its row.
    """
    if (link := proposal.removed) is not None:
        last = jnp.asarray(chain.links - 1)
        return [
            RowChange(link, chain.ends(link), chain.ends(last)),
            RowChange(last, chain.ends(last), None),
        ]
    is_new = proposal.added is not None
    return [
        RowChange(link, None if is_new else chain.ends(link), ends)
        for link, ends in new_links(chain, proposal)
    ]
