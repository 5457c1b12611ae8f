"""A tree move that merges two nodes' children, or splits a node's children with a leaf. O(N).

By single moves, a tree with k + 1 equal hubs is exponentially far from one with k. Rare events such
as "all nodes but one are leaves" need this move to cross that barrier in one step.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import bits, loops, rounding
from jaxgraphs.graphs.editing.proposal import Move, Proposal, Transfer
from jaxgraphs.graphs.editing.state import Chain, Form
from jaxgraphs.samplers.moves.branch import climb


def _propose(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    """Choose two nodes by degree, and merge or split their children.

    `minor` and `hub` are the nodes at the random link ends `first` and `second`. If `minor` has
    children, `hub` takes them all. If it is a leaf, it takes each child of `hub` with probability
    1/2. Slot 2v + 1 of the array of link ends holds the parent of node v.
    """
    layout, root = chain.layout, chain.layout.nodes - 1
    minor, hub = chain.end(first), chain.end(second)
    minor_degree, hub_degree = chain.degree(minor), chain.degree(hub)
    splits = minor_degree == 1
    ends = loops.widened(chain.memory[: layout.degrees])
    slots = jnp.arange(layout.degrees, dtype=jnp.uint32)

    # The child of `hub` on the way to `minor` must stay, since moving it would close a cycle. If
    # there is no such child, `stays` is the root.
    stays = climb(chain, minor, hub)
    # Each link gets one random bit as its coin, so a word of 32 bits serves 64 slots.
    words = bits.words(jnp.stack([spare, first]), layout.degrees // 64 + 1)
    places = jnp.arange(64, dtype=jnp.uint32)[None] >> 1
    coins = (words[:, None] >> places).ravel()[: layout.degrees] & 1 == 1
    leaving = jnp.where(splits, (ends == hub) & coins & (slots >> 1 != stays), ends == minor)
    leaving &= slots & 1 == 1
    count = leaving.sum(dtype=jnp.uint32)

    # Let the merged node have the degree d, and let c of its m movable children move. A split is
    # proposed with a probability proportional to d / 2**m, and the merge that undoes it to
    # (c + 1) (d - c), the product of the two degrees after the split.
    merged_degree = hub_degree + minor_degree - 1
    movable = merged_degree - (hub != root).astype(jnp.uint32) - (stays != root).astype(jnp.uint32)
    apart = (count + 1).astype(jnp.float32) * (merged_degree - count).astype(jnp.float32)
    log_split_over_merge = rounding.log(merged_degree.astype(jnp.float32)) - rounding.log(apart)
    log_split_over_merge -= rounding.product(movable.astype(jnp.float32), math.log(2))

    gainer, loser = jnp.where(splits, minor, hub), jnp.where(splits, hub, minor)
    # The last condition is that `hub` does not lie in the subtree of `minor`.
    valid = (minor != hub) & (minor != root) & (count > 0) & (climb(chain, hub, minor) == root)
    return Proposal(
        [(0, jnp.where(leaving, gainer, ends))],
        valid,
        Transfer(loser, gainer, count),
        jnp.where(splits, -log_split_over_merge, log_split_over_merge),
    )


REGROUP = Move(
    Form.ROOTED,
    lambda layout, links: (2 * links, 2 * links),
    _propose,
    needs_spare=True,
    scans=True,
)
