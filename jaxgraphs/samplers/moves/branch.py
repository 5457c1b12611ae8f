"""Cut a subtree and graft it on a node outside it, chosen in proportion to its degree."""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import loops
from jaxgraphs.graphs.editing.proposal import Move, Proposal, by_degree, rewiring
from jaxgraphs.graphs.editing.state import Chain, Form


def climb(chain: Chain, node: Array, until_parent: Array) -> Array:
    """The ancestor of `node`, or itself, whose parent is `until_parent`; else the root."""
    root = chain.layout.nodes - 1

    def goes_on(at: Array) -> Array:
        return (at != root) & (chain.end(2 * at + 1) != until_parent)

    return loops.at_most(root, goes_on, lambda at: chain.end(2 * at + 1), node)


def _propose(chain: Chain, top: Array, slot: Array, spare: Array) -> Proposal:
    target, root = chain.end(slot), chain.layout.nodes - 1

    def is_outside(asked: Array) -> Array:
        start = jnp.where(asked & (chain.degree(top) > 1), target, root)
        return asked & (climb(chain, start, top) == root)

    return rewiring(chain, 2 * top + 1, target, target != top)._replace(keeps_tree=is_outside)


BRANCH = Move(Form.ROOTED, lambda layout, links: (links, 2 * links), _propose, by_degree)
