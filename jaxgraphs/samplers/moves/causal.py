"""Moves of causal trees, which give a node a new parent with a smaller label. Each costs O(1).

Every such choice of parents is a causal tree, so no move has to test for a cycle. "preferential"
and "rewire" are each ergodic if the allowed degrees have no gaps: every tree can be turned into the
path 0, 1, 2, ... by attaching each node to the one before it, from the last node backwards.

The first few nodes carry large subtrees, and so decide the distances. A uniform choice would seldom
reach them, so "rewire" and "swap" pick their nodes from the first N / 2**s, for a random s.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import bits
from jaxgraphs.graphs.editing.proposal import Move, Proposal, by_degree, rewiring
from jaxgraphs.graphs.editing.state import Chain, Form, Layout


def _scales(layout: Layout) -> int:
    """Return the range of the random integer that sets s, of which half the values give 0."""
    return 2 * layout.links.bit_length()


def _early_node(layout: Layout, link: Array, scale: Array) -> Array:
    """Return the node 1 + `link` / 2**s, for the s that the random integer `scale` sets."""
    half = _scales(layout) // 2
    return 1 + (link >> (jnp.maximum(scale, half) - half))


def _preferential(chain: Chain, link: Array, slot: Array, spare: Array) -> Proposal:
    """Attach node `link` + 1 to the node at a random link end, if that one is earlier."""
    parent = chain.end(slot)
    return rewiring(chain, 2 * link + 1, parent, parent <= link)


def _rewire(chain: Chain, link: Array, scale: Array, spare: Array) -> Proposal:
    """Attach a node to a uniformly random earlier one."""
    node = _early_node(chain.layout, link, scale)
    parent, unused = bits.below(spare, node)
    return rewiring(chain, chain.layout.parent_slot(node), parent, bits.is_fair(unused, node))


def _swap(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    """Exchange the parents of two nodes, if both parents are earlier than both nodes.

    Such swaps reach every causal tree of the same degrees (Diaconis, Graham and Holmes, 2001).
    """
    layout = chain.layout
    scale = bits.below(spare, _scales(layout))[0]
    nodes = [_early_node(layout, link, scale) for link in (first, second)]
    slots = [layout.parent_slot(node) for node in nodes]
    one, other = map(chain.end, slots)
    is_causal = jnp.maximum(one, other) < jnp.minimum(*nodes)
    return Proposal([(slots[0], other), (slots[1], one)], is_causal & (one != other))


CAUSAL_PREFERENTIAL = Move(
    Form.CAUSAL, lambda layout, links: (links, 2 * links), _preferential, by_degree
)
CAUSAL_REWIRE = Move(
    Form.CAUSAL, lambda layout, links: (links, _scales(layout)), _rewire, needs_spare=True
)
CAUSAL_SWAP = Move(Form.CAUSAL, lambda layout, links: (links, links), _swap, needs_spare=True)
