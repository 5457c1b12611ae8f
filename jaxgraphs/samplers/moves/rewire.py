"""Moves that detach one end of a link and attach it to another node.

`REWIRE` is the move of Burda, Correia and Krzywicki (2001, section V) in its general form: any link
end goes to a uniformly random node. `LEAF` is their move for trees, which rewires i -> j to i -> k
only if i is a leaf.

`PREFERENTIAL` chooses the node in proportion to its degree plus one, so that hubs relax quickly. It
draws from an urn that holds each node once, and once more for each of its link ends.

In the bipartite versions, the chosen node takes the end of the link that is on its own side.

A link end is named by its "slot": link l has the slots 2l and 2l + 1, so `slot ^ 1` is the other
end. The node that receives the end is the target.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.base.types import Word
from jaxgraphs.graphs.editing.proposal import Move, Proposal, rewiring
from jaxgraphs.graphs.editing.state import Chain, Form, Layout


def _uniform(chain: Chain, slot: Array, target: Array, spare: Array) -> Proposal:
    return rewiring(chain, slot, target)


REWIRE = Move(Form.PLAIN, lambda layout, links: (2 * links, layout.nodes), _uniform)


def _leaf(chain: Chain, slot: Array, target: Array, spare: Array) -> Proposal:
    leaf = chain.end(slot ^ 1)
    return rewiring(chain, slot, target, (chain.degree(leaf) == 1) & (target != leaf))


LEAF = Move(Form.PLAIN, lambda layout, links: (2 * links, layout.nodes), _leaf)


def urn_size(layout: Layout, links: Word) -> Word:
    """Return the number of entries in the urn: the nodes, and then the link ends."""
    return layout.nodes + links * (1 if layout.directed else 2)


def node_in_urn(chain: Chain, entry: Array, slot: Word) -> Array:
    """Return the node at an entry of the urn.

    In a directed graph, the link ends in the urn are the tails if `slot` is even, and the heads if
    it is odd.
    """
    nodes = chain.layout.nodes
    other = 2 * (entry - nodes) + (slot & 1) if chain.layout.directed else entry - nodes
    return jnp.where(entry < nodes, entry, chain.end(other))


def _preferential(chain: Chain, slot: Array, entry: Array, spare: Array) -> Proposal:
    return rewiring(chain, slot, node_in_urn(chain, entry, slot))


# The Hastings correction `np.log1p` is the log of the n + 1 entries of a node of degree n.
PREFERENTIAL = Move(
    Form.PLAIN, lambda layout, links: (2 * links, urn_size(layout, links)), _preferential, np.log1p
)


def _bipartite(chain: Chain, link: Array, target: Array, spare: Array) -> Proposal:
    """Give `target` one end of `link`: the first if it is on the first side, or else the second."""
    return rewiring(chain, 2 * link + (target >= chain.layout.rows).astype(link.dtype), target)


def _bipartite_preferential(chain: Chain, link: Array, entry: Array, spare: Array) -> Proposal:
    return _bipartite(chain, link, node_in_urn(chain, entry, 0), spare)


BIPARTITE_REWIRE = Move(Form.PLAIN, lambda layout, links: (links, layout.nodes), _bipartite)
BIPARTITE_PREFERENTIAL = Move(
    Form.PLAIN,
    lambda layout, links: (links, urn_size(layout, links)),
    _bipartite_preferential,
    np.log1p,
)
