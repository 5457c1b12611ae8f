"""Put a leaf into a link, or take a node out of a path and hang it elsewhere. O(N).

A tree that is nearly a path survives few cuts and grafts. This changes its length by one link.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import loops
from jaxgraphs.graphs import rooting
from jaxgraphs.graphs.editing.proposal import Move, Proposal, Transfer
from jaxgraphs.graphs.editing.state import Chain, Form


def _propose(chain: Chain, node: Array, target: Array, spare: Array) -> Proposal:
    """Both are uniform, and the way back has the same `node`, so the move is symmetric."""
    layout, root = chain.layout, chain.layout.nodes - 1
    labels = jnp.arange(root, dtype=jnp.uint32)
    parents = loops.widened(loops.paired(chain.memory[: layout.degrees])[:, 1])
    degree, above = chain.degree(node), chain.end(2 * node + 1)
    enters = degree == 1
    hangs_on = jnp.where(enters, chain.end(2 * jnp.minimum(target, root - 1) + 1), target)
    parents = jnp.where(
        parents == node, above, jnp.where(enters & (labels == target), node, parents)
    )
    parents = jnp.where(labels == node, hangs_on, parents)
    return Proposal(
        [(0, loops.flat(rooting.as_edges(parents)))],
        (target != node) & jnp.where(enters, target != root, degree == 2),
        Transfer(jnp.where(enters, above, node), jnp.where(enters, node, target), jnp.uint32(1)),
    )


SPLICE = Move(Form.ROOTED, lambda layout, links: (links, layout.nodes), _propose, scans=True)
