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

    If `minor` has children, `hub` takes them all. If it is a leaf, it takes each child of `hub`
    with probability 1/2.
    """
    layout, root = chain.layout, chain.layout.nodes - 1
    minor, hub = chain.end(first), chain.end(second)
    minor_degree, hub_degree = chain.degree(minor), chain.degree(hub)
    splits = minor_degree == 1
    ends = loops.widened(chain.memory[: layout.degrees])
    slots = jnp.arange(layout.degrees, dtype=jnp.uint32)

    stays = climb(chain, minor, hub)  # a child of `hub` above `minor` must stay, or close a cycle
    words = bits.words(jnp.stack([spare, first]), layout.degrees // 64 + 1)
    places = jnp.arange(64, dtype=jnp.uint32)[None] >> 1
    coins = (words[:, None] >> places).ravel()[: layout.degrees] & 1 == 1
    leaving = jnp.where(splits, (ends == hub) & coins & (slots >> 1 != stays), ends == minor)
    leaving &= slots & 1 == 1
    count = leaving.sum(dtype=jnp.uint32)

    # The Hastings ratio has the odds of choosing the two nodes, and a coin for each movable child.
    merged_degree = hub_degree + minor_degree - 1
    movable = merged_degree - (hub != root).astype(jnp.uint32) - (stays != root).astype(jnp.uint32)
    apart = (count + 1).astype(jnp.float32) * (merged_degree - count).astype(jnp.float32)
    log_split_over_merge = rounding.log(merged_degree.astype(jnp.float32)) - rounding.log(apart)
    log_split_over_merge -= rounding.product(movable.astype(jnp.float32), math.log(2))

    gainer, loser = jnp.where(splits, minor, hub), jnp.where(splits, hub, minor)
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
