"""A tree move that deals out a node's leaves to the other inner nodes, or the reverse. O(N).

In the reverse move a leaf gathers a share of the other nodes' leaves. Trees with very many leaves
have a few inner nodes of similar degree. Merging two of them makes one that is twice too large,
whereas this move keeps them similar.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import bits, loops, rounding
from jaxgraphs.graphs import rooting
from jaxgraphs.graphs.editing.proposal import Move, Proposal
from jaxgraphs.graphs.editing.state import Chain, Form


def _log_successor_ratio(number: Array) -> Array:
    """Return log((n + 1) / n), corrected for the rounding of that ratio.

    The result is multiplied by up to N leaves, which would magnify the rounding error.
    """
    step = 1 / number.astype(jnp.float32)
    # 1 + 2**-23 is the least float32 above 1. The last term restores, to first order, the part of
    # `step` that rounding lost.
    ratio = jnp.maximum(1 + step, 1 + 2.0**-23)
    return rounding.log(ratio) + (step - (ratio - 1)) / ratio


def _propose(chain: Chain, slot: Array, salt: Array, spare: Array) -> Proposal:
    """Choose the node at the random link end `slot`. If it is a leaf it gathers, or else it deals.

    Let there be m other inner nodes, which are those of degree 2 or more. In dealing, each of the
    node's children goes to one of them, chosen uniformly. In gathering, the node takes each other
    leaf with probability 1 / (m + 1). The root neither moves, deals nor gathers. `salt` and `spare`
    seed these choices.
    """
    layout, root = chain.layout, chain.layout.nodes - 1
    node = chain.end(slot)
    labels = jnp.arange(layout.nodes, dtype=jnp.uint32)
    parents = loops.widened(loops.paired(chain.memory[: layout.degrees])[:, 1])
    degrees = loops.widened(chain.memory[layout.degrees : layout.filled])
    gathers, others = chain.degree(node) == 1, labels != node
    is_inner, is_leaf = others & (degrees > 1), (others & (degrees == 1))[:root]

    # Number the m other inner nodes from 1, and draw a uniform integer for every node.
    ranks = loops.cumulative("sum", is_inner.astype(jnp.uint32))
    inner = loops.scatter("max", jnp.zeros_like(labels), jnp.where(is_inner, ranks, 0), labels)
    words = bits.threefry(jnp.stack([spare, salt]), labels[: (root + 1) // 2], 0)
    draws = bits.high_word(jnp.concatenate(words)[:root], ranks[-1] + gathers)
    leaving = jnp.where(gathers, is_leaf & (draws == 0), parents == node)
    parents = jnp.where(leaving, jnp.where(gathers, node, loops.take(inner, draws + 1)), parents)
    after = loops.count(parents, layout.nodes).astype(jnp.uint32) + (labels != root)

    # If c of the n other leaves move, the deal is (c + 1) ((m + 1) / m)**n times as likely to be
    # proposed as the gathering that undoes it. The factor c + 1 is the dealing node's degree.
    count, leaves = (each.sum(dtype=jnp.uint32) for each in (leaving, is_leaf))
    log_assignments = rounding.product(
        leaves.astype(jnp.float32), _log_successor_ratio(jnp.maximum(ranks[-1], 1))
    )
    log_deal_over_gather = rounding.log((count + 1).astype(jnp.float32)) + log_assignments
    # The move has no reverse if a node that leaves is not a leaf, or an inner node becomes one.
    is_irreversible = (leaving & ~is_leaf).any() | (is_inner & (after == 1)).any()
    return Proposal(
        [(0, loops.flat(rooting.as_edges(parents)))],
        (node != root) & (count > 0) & (ranks[-1] > 0) & ~is_irreversible,
        log_hastings=jnp.where(gathers, log_deal_over_gather, -log_deal_over_gather),
        degrees=after,
    )


DEAL = Move(
    Form.ROOTED,
    lambda layout, links: (2 * links, 2 * links),
    _propose,
    needs_spare=True,
    scans=True,
)
