"""Moves that cut a subtree and graft it on a node chosen in proportion to its degree.

The subtree is that of a random node `top`. Its new parent, the target, is the node at a random link
end, or "slot". The parent of node v is in slot 2v + 1, and the root is the last node.

`BRANCH` acts on the rooted tree, and climbs to the root to check that the target lies outside the
subtree. `GRAFT` makes the same move on the tree's Dandelion code (see `graphs.dandelion`), which
replaces the parents by pointers that may take any values. There the move takes O(1), and always
gives a tree.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import bits, loops
from jaxgraphs.graphs.editing.proposal import Move, Proposal, by_degree, rewiring
from jaxgraphs.graphs.editing.state import Chain, Form, Needs

# `LARGE_BRANCH` always tries a subtree of over 1 / _LARGE of the nodes. A smaller one is tried in
# proportion to its size, but at least once in _SELDOM times.
_LARGE, _SELDOM = 128, 16


def climb(chain: Chain, node: Array, until_parent: Array) -> Array:
    """Climb from `node` to the first node whose parent is `until_parent`, and return it.

    That may be `node` itself. If there is none, the result is the root.
    """
    root = chain.layout.nodes - 1

    def should_continue(at: Array) -> Array:
        return (at != root) & (chain.end(2 * at + 1) != until_parent)

    return loops.bounded_while(root, should_continue, lambda at: chain.end(2 * at + 1), node)


def _lies_outside(chain: Chain, node: Array, top: Array) -> Array:
    """Return whether `node`, which is not `top`, lies outside the subtree of `top`.

    If the chain keeps the sizes of the subtrees, the climb can end at one that is as large.
    """
    layout = chain.layout
    if Needs.SUBTREES not in layout.needs:
        return climb(chain, node, top) == layout.nodes - 1

    def is_smaller(at: Array) -> Array:
        return loops.read(chain.memory, layout.subtrees + at) < size

    size = loops.read(chain.memory, layout.subtrees + top)
    return (
        loops.bounded_while(layout.nodes, is_smaller, lambda at: chain.end(2 * at + 1), node) != top
    )


def _branch(chain: Chain, top: Array, slot: Array, spare: Array) -> Proposal:
    """Propose the node in `slot` as the new parent of `top`."""
    target, root = chain.end(slot), chain.layout.nodes - 1

    def is_outside(asked: Array) -> Array:
        """Return whether the target is outside the subtree. If `top` is a leaf, it must be."""
        start = jnp.where(asked & (chain.degree(top) > 1), target, root)
        return asked & _lies_outside(chain, start, top)

    return rewiring(chain, 2 * top + 1, target, target != top)._replace(keeps_tree=is_outside)


BRANCH = Move(Form.ROOTED, lambda layout, links: (links, 2 * links), _branch, by_degree)


def _large_branch(chain: Chain, top: Array, slot: Array, spare: Array) -> Proposal:
    """Do as `_branch` does, but give up at once on most small subtrees.

    The move does not change the subtree of `top`, so the reverse move is given up equally often.
    """
    size = loops.read(chain.memory, chain.layout.subtrees + top)
    large = max(chain.layout.nodes // _LARGE, 1)
    is_tried = bits.below(spare, large)[0] < jnp.maximum(size, large // _SELDOM)
    proposal = _branch(chain, top, slot, spare)
    return proposal._replace(valid=proposal.valid & is_tried)


# For a bias on the mean distance of deep trees. Moving a small subtree costs as much there as
# moving a large one, and hardly changes the distances.
LARGE_BRANCH = replace(
    BRANCH, propose=_large_branch, needs_spare=True, needs=Needs.SUBTREES, in_plain_jax=BRANCH
)


def _graft(chain: Chain, top: Array, slot: Array, spare: Array) -> Proposal:
    """Point `top` at the node in `slot`. The code's first pointer is fixed."""
    return rewiring(chain, 2 * top + 1, chain.end(slot), top != 0)


GRAFT = Move(Form.CODED, lambda layout, links: (links, 2 * links), _graft, by_degree)
