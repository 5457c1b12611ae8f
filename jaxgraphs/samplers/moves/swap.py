"""Links exchange an end each, so that every node keeps its degree."""

from jax import Array

from jaxgraphs.backend import bits
from jaxgraphs.base.types import Word
from jaxgraphs.graphs.editing.edits import link_finder
from jaxgraphs.graphs.editing.proposal import Move, Proposal
from jaxgraphs.graphs.editing.state import Chain, Form, Layout


def _exchange(chain: Chain, first: Array, second: Array, valid: Array) -> Proposal:
    one, other = chain.end(first), chain.end(second)
    return Proposal([(first, other), (second, one)], valid & (one != other))


def _of_ends(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    return _exchange(chain, first, second, first >> 1 != second >> 1)


def _of_heads(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    return _exchange(chain, 2 * first + 1, 2 * second + 1, first != second)


def _of_pointers(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    """On the tree's code, swaps reach every tree of the same degrees."""
    return _exchange(chain, 2 * first + 1, 2 * second + 1, (first != 0) & (second != 0))


def _rotation(chain: Chain, links: tuple[Array, Array, Array], valid: Array) -> Proposal:
    """Each link takes the head of the next."""
    slots = [2 * link + 1 for link in links]
    heads = [chain.end(slot) for slot in slots]
    valid &= (heads[0] != heads[1]) & (heads[1] != heads[2]) & (heads[2] != heads[0])
    return Proposal(list(zip(slots, heads[1:] + heads[:1], strict=True)), valid)


def _in_a_row(chain: Chain, first: Array, second: Array) -> Array:
    return chain.end(2 * first + 1) == chain.end(2 * second)


def _of_triangle(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    """Swapping a -> b and b -> c would make a self-loop. Reverse them instead, with c -> a."""
    back = chain.end(2 * second + 1), chain.end(2 * first)
    third, found = link_finder(chain.layout).find(chain, back, _in_a_row(chain, first, second))
    return _rotation(chain, (first, second, third), found)


def _of_three_heads(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    """No swap keeps a directed path or ring in one piece."""
    third, unused = bits.below(spare, chain.layout.links)
    return _rotation(chain, (first, second, third), bits.is_fair(unused, chain.layout.links))


def _two_links(layout: Layout, links: Word) -> tuple[Word, Word]:
    return links, links


SWAP = Move(Form.PLAIN, lambda layout, links: (2 * links, 2 * links), _of_ends)
DIRECTED_SWAP = Move(Form.PLAIN, _two_links, _of_heads)
TRIANGLE = Move(Form.PLAIN, _two_links, _of_triangle, follows=_in_a_row)
TRIPLE_SWAP = Move(Form.PLAIN, _two_links, _of_three_heads, needs_spare=True)
TREE_SWAP = Move(Form.CODED, _two_links, _of_pointers)
