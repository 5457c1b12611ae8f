"""Moves in which links exchange ends, so that every node keeps its degree.

The basic move is the double-edge swap (Maslov and Sneppen, 2002). On simple directed graphs it is
not ergodic unless directed triangles can also be reversed (Rao, Jana and Bandyopadhyay, 1996).
Sparse directed graphs with a fixed number of components also need a rotation of three links.

Link l has its ends in the "slots" 2l and 2l + 1, which for a directed link are its tail and its
head. So `slot >> 1` is the link of a slot.
"""

import functools

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import bits
from jaxgraphs.backend.loops import read
from jaxgraphs.base.types import Word
from jaxgraphs.graphs.editing.edits import link_finder
from jaxgraphs.graphs.editing.proposal import Link, Move, Proposal
from jaxgraphs.graphs.editing.state import Chain, Form, Layout
from jaxgraphs.model.given import Given


def _exchange(chain: Chain, first: Array, second: Array, valid: Array) -> Proposal:
    """Propose to exchange the nodes in two slots."""
    one, other = chain.end(first), chain.end(second)
    return Proposal([(first, other), (second, one)], valid & (one != other))


def _swap_ends(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    """Swap any two ends of two different undirected links."""
    return _exchange(chain, first, second, first >> 1 != second >> 1)


def _swap_heads(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    """Swap the second ends of two links, which keeps in-degrees and out-degrees."""
    return _exchange(chain, 2 * first + 1, 2 * second + 1, first != second)


def _swap_pointers(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    """Swap two pointers of a tree's Dandelion code, whose first pointer is fixed.

    Any order of the other pointers is the code of a tree with the same degrees, so such swaps reach
    all those trees.
    """
    return _exchange(chain, 2 * first + 1, 2 * second + 1, (first != 0) & (second != 0))


def _rotation(
    chain: Chain, links: tuple[Array, Array, Array], valid: Array, end: Word = 1
) -> Proposal:
    """Propose that each of three links takes the head of the next, or with `end` 0 its tail."""
    slots = [2 * link + end for link in links]
    heads = [chain.end(slot) for slot in slots]
    valid &= (heads[0] != heads[1]) & (heads[1] != heads[2]) & (heads[2] != heads[0])
    return Proposal(list(zip(slots, heads[1:] + heads[:1], strict=True)), valid)


def _are_consecutive(chain: Chain, first: Array, second: Array) -> Array:
    """Return whether the first link ends where the second begins."""
    return chain.end(2 * first + 1) == chain.end(2 * second)


def _reverse_triangle(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    """Reverse a -> b and b -> c together with c -> a, if that link exists.

    A swap of the first two would make a self-loop, and is always rejected. So this move can reuse
    that swap's random numbers.
    """
    back = chain.end(2 * second + 1), chain.end(2 * first)
    third, found = link_finder(chain.layout).find(
        chain, back, _are_consecutive(chain, first, second)
    )
    return _rotation(chain, (first, second, third), found)


def _rotate_three_heads(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    """Rotate the heads of three random links.

    No swap of two links keeps a directed path or ring in one piece, but this move can.
    """
    third, unused = bits.below(spare, chain.layout.links)
    return _rotation(chain, (first, second, third), bits.is_fair(unused, chain.layout.links))


def _two_links(layout: Layout, links: Word) -> tuple[Word, Word]:
    """Return the ranges of the two random integers, for a move that picks two links."""
    return links, links


SWAP = Move(Form.PLAIN, lambda layout, links: (2 * links, 2 * links), _swap_ends)
DIRECTED_SWAP = Move(Form.PLAIN, _two_links, _swap_heads)
TRIANGLE = Move(Form.PLAIN, _two_links, _reverse_triangle, follows=_are_consecutive)
TRIPLE_SWAP = Move(Form.PLAIN, _two_links, _rotate_three_heads, needs_spare=True)
TREE_SWAP = Move(Form.CODED, _two_links, _swap_pointers)


@functools.lru_cache(maxsize=8)
def within_classes(given: Given) -> tuple[Move, Move, Move]:
    """Return the swap, the reversal of a triangle and the rotation for ends of one class.

    They keep the number of links between each pair of classes (Czabarka et al., 2015). The slots of
    a class never change, so the chance of picking some slots is the same before and after a move.
    """
    slots, firsts, sizes = given.slots

    def in_class(place: Array, number: Array) -> Array:
        """Return a slot of the same class as the slot at `place` in `slots`."""
        return read(slots, read(firsts, place) + number % read(sizes, place))

    def swap(chain: Chain, place: Array, number: Array, spare: Array) -> Proposal:
        return _swap_ends(chain, read(slots, place), in_class(place, number), spare)

    def are_consecutive(chain: Chain, place: Array, number: Array) -> Array:
        first, second = read(slots, place), in_class(place, number)
        return (first & 1 == 1) & _are_consecutive(chain, first >> 1, second >> 1)

    def reverse_triangle(chain: Chain, place: Array, number: Array, spare: Array) -> Proposal:
        """Exchange b and c, which are of one class, in a -> b, b -> c and c -> a."""
        first, second = read(slots, place) >> 1, in_class(place, number) >> 1
        (a, b), c = chain.ends(first), chain.end(2 * second + 1)
        asked = are_consecutive(chain, place, number)
        third, found = link_finder(chain.layout).find(chain, (c, a), asked)
        relinks = [(2 * first + 1, c), (2 * second, c), (2 * second + 1, b), (2 * third, b)]
        links = (Link(first, (a, c)), Link(second, (c, b)), Link(third, (b, a)))
        return Proposal(relinks, found, links=links)

    def rotate(chain: Chain, place: Array, number: Array, spare: Array) -> Proposal:
        first, second = read(slots, place), in_class(place, number)
        # One bit of `spare` gives the direction, so that each rotation is as likely as its reverse.
        pair = (second >> 1, in_class(place, spare >> 1) >> 1)
        others = jnp.where(spare & 1 == 1, *pair), jnp.where(spare & 1 == 1, *pair[::-1])
        return _rotation(chain, (first >> 1, *others), jnp.array(True), first & 1)

    return (
        Move(Form.PLAIN, SWAP.spans, swap),
        Move(Form.PLAIN, SWAP.spans, reverse_triangle, follows=are_consecutive),
        Move(Form.PLAIN, SWAP.spans, rotate, needs_spare=True),
    )
