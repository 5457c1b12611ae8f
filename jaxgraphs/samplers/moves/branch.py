"""Moves that cut a subtree and graft it on a node chosen in proportion to its degree.

The subtree is that of a random node `top`. Its new parent, the target, is the node at a random link
end, or "slot". The parent of node v is in slot 2v + 1, and the root is the last node.

`BRANCH` acts on the rooted tree, and climbs to the root to check that the target lies outside the
subtree. `GRAFT` makes the same move on the tree's Dandelion code (see `graphs.dandelion`), which
replaces the parents by pointers that may take any values. There the move takes O(1), and always
gives a tree.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import loops
from jaxgraphs.graphs.editing.proposal import Move, Proposal, by_degree, rewiring
from jaxgraphs.graphs.editing.state import Chain, Form


def climb(chain: Chain, node: Array, until_parent: Array) -> Array:
    """Climb from `node` to the first node whose parent is `until_parent`, and return it.

    That may be `node` itself. If there is none, the result is the root.
    """
    root = chain.layout.nodes - 1

    def should_continue(at: Array) -> Array:
        return (at != root) & (chain.end(2 * at + 1) != until_parent)

    return loops.bounded_while(root, should_continue, lambda at: chain.end(2 * at + 1), node)


def _branch(chain: Chain, top: Array, slot: Array, spare: Array) -> Proposal:
    """Propose the node in `slot` as the new parent of `top`."""
    target, root = chain.end(slot), chain.layout.nodes - 1

    def is_outside(asked: Array) -> Array:
        """Return whether the target is outside the subtree. If `top` is a leaf, it must be."""
        start = jnp.where(asked & (chain.degree(top) > 1), target, root)
        return asked & (climb(chain, start, top) == root)

    return rewiring(chain, 2 * top + 1, target, target != top)._replace(keeps_tree=is_outside)


BRANCH = Move(Form.ROOTED, lambda layout, links: (links, 2 * links), _branch, by_degree)


def _graft(chain: Chain, top: Array, slot: Array, spare: Array) -> Proposal:
    """Point `top` at the node in `slot`. The code's first pointer is fixed."""
    return rewiring(chain, 2 * top + 1, chain.end(slot), top != 0)


GRAFT = Move(Form.CODED, lambda layout, links: (links, 2 * links), _graft, by_degree)
