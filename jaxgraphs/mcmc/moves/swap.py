"""Two links exchange an end each, so that every node keeps its degree."""

from jax import Array

from jaxgraphs.mcmc.proposal import Move, Proposal
from jaxgraphs.mcmc.state import Chain, Form, Layout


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


def _two_links(layout: Layout) -> tuple[int, int]:
    return layout.links, layout.links


SWAP = Move(Form.PLAIN, lambda layout: (2 * layout.links, 2 * layout.links), _of_ends)
DIRECTED_SWAP = Move(Form.PLAIN, _two_links, _of_heads)
TREE_SWAP = Move(Form.CODED, _two_links, _of_pointers)
