"""A tree move that inserts a leaf into a link, or takes a node out of a path. O(N).

A node that is taken out is attached elsewhere as a leaf. A tree that is nearly a path seldom stays
so under cutting and grafting, whereas this move changes its length by one link.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import loops
from jaxgraphs.graphs import rooting
from jaxgraphs.graphs.editing.proposal import Move, Proposal, Transfer
from jaxgraphs.graphs.editing.state import Chain, Form


def _propose(chain: Chain, node: Array, target: Array, spare: Array) -> Proposal:
    """Insert `node` between `target` and its parent if it is a leaf, or take it out of its path.

    A `node` of degree 2 hands its child to its own parent, and becomes a leaf of `target`. Both
    nodes are chosen uniformly, and the reverse move has the same `node`, so the move is symmetric.
    The parent of node v is the link end number 2v + 1, and the root is the last node.
    """
    layout, root = chain.layout, chain.layout.nodes - 1
    labels = jnp.arange(root, dtype=jnp.uint32)
    parents = loops.widened(loops.paired(chain.memory[: layout.degrees])[:, 1])
    degree, above = chain.degree(node), chain.end(2 * node + 1)
    inserts = degree == 1
    new_parent = jnp.where(inserts, chain.end(2 * jnp.minimum(target, root - 1) + 1), target)
    parents = jnp.where(
        parents == node, above, jnp.where(inserts & (labels == target), node, parents)
    )
    parents = jnp.where(labels == node, new_parent, parents)
    return Proposal(
        [(0, loops.flat(rooting.as_edges(parents)))],
        (target != node) & jnp.where(inserts, target != root, degree == 2),
        Transfer(jnp.where(inserts, above, node), jnp.where(inserts, node, target), jnp.uint32(1)),
    )


SPLICE = Move(Form.ROOTED, lambda layout, links: (links, layout.nodes), _propose, scans=True)
